import passport from 'passport';
import { createVerifier, ExtractJwt, JwtStrategy } from 'passport-jwt-kit';
import { SECRET } from './tokens';

export const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();

const KEY_SOURCES = ['secretOrKey', 'secretOrKeyProvider', 'jwksUri', 'discovery', 'issuers'];

const withKey = (options) =>
  KEY_SOURCES.some((name) => name in options) ? options : { secretOrKey: SECRET, ...options };

export const strategyWith = (options = {}, verify = (payload, done) => done(null, payload)) =>
  new JwtStrategy({ jwtFromRequest, ...withKey(options) }, verify);

export const verifierWith = (options = {}) => createVerifier(withKey(options));

export const bearer = (token) => ({ method: 'GET', url: '/', headers: { authorization: `Bearer ${token}` } });

/** One request through real Passport. Fails the test if it is answered twice. */
export function authenticate(strategy, request, options = {}) {
  return new Promise((resolve) => {
    let answers = 0;
    onTestFinished(() => expect(answers).toBeLessThan(2));
    const answer = (outcome) => {
      answers += 1;
      resolve(outcome);
    };
    const callback = (error, user, info, status) => answer({ error, user, info, status });
    new passport.Passport().use('jwt', strategy).authenticate('jwt', options, callback)(request, {}, () =>
      answer({ passed: true }),
    );
  });
}

/** `'ok'`, or the code of the refusal or error. */
export async function outcomeOf(strategy, request, options = {}) {
  const { error, user, info, passed } = await authenticate(strategy, request, options);
  return passed ? 'passed' : error ? (error.code ?? error.name) : user ? 'ok' : info?.code;
}

export const codeOf = (promise) =>
  promise.then(
    () => 'ok',
    (error) => error.code ?? error.name,
  );

export const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable('It should have been refused'),
    (error) => error,
  );

export const warnings = () =>
  process.emitWarning.mock.calls
    .filter(([, type]) => type === 'PassportJwtWarning')
    .map(([message]) => message);
