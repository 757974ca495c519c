import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { ExtractJwt, Revocations, TokenIssuer } from 'passport-jwt-kit';
import { strategyWith } from '../support/authenticate';
import { AUDIENCE, createKey, encode, forge, ISSUER, now, SECRET } from '../support/tokens';
import { asRefusal, assertAccepted, guard, lasting, OK, property } from './harness';
import { applyEdits, attempt, damaged, edits, json, jumble, members, notText } from './inputs';
import { pick, rareEdits, weighted, withMembers } from './inputs';

// A body can carry any value, where a header has only text without spaces.
function guardBody(options, route = {}) {
  const jwtFromRequest = ExtractJwt.fromBodyField('token');
  const send = guard(
    strategyWith({ jwtFromRequest, ...options }, (payload, done) => done(null, { payload })),
    route,
  );
  return (token) => send({ headers: {}, body: { token } });
}

const keys = ['RS256', 'ES256', 'EdDSA'].map((alg) => createKey(alg, alg));
const SIGNED = [
  forge({ alg: 'HS256', typ: 'JWT' }, lasting()),
  ...(await Promise.all(keys.map((key) => key.sign(lasting())))),
];

describe('a token that no key of ours signed', () => {
  const send = guardBody({ secretOrKey: [SECRET, ...keys.map((key) => key.jwk)], maxTokenLength: 1000 });
  const words = [
    '.',
    '..',
    'Bearer ',
    'null',
    's:',
    '[object',
    'e30',
    encode({ alg: 'none' }),
    'A'.repeat(1000),
  ];
  const part = (index) =>
    fc.oneof(pick('', ...SIGNED.map((token) => token.split('.')[index])), json.map(encode));
  const header = members({
    alg: ['none', 'HS256', 'RS256', 'ES256', 'ES384'],
    kid: ['RS256', 'x'],
    crit: [[]],
  });

  // The last character of base64url may have spare bits, so a signature has several spellings.
  function isSigned(token) {
    if (typeof token !== 'string') return false;
    const bytes = (text) => Buffer.from(text.split('.')[2], 'base64url');
    return SIGNED.some(
      (real) => token.slice(0, -1) === real.slice(0, -1) && bytes(token).equals(bytes(real)),
    );
  }

  property(
    'is refused, be it garbage, an edited token or parts of several',
    {
      inputs: weighted(
        [2, jumble(words)],
        [4, damaged(pick(...SIGNED), words)],
        [2, fc.tuple(part(0), part(1), part(2)).map((parts) => parts.join('.'))],
        [
          2,
          fc
            .tuple(header, part(1), part(2))
            .map(([added, ...rest]) => [encode(withMembers({}, added)), ...rest].join('.')),
        ],
        [1, notText],
      ),
      runs: 3000,
      reaches: [
        ...['ok:', 'token_missing', 'token_too_large', 'of type', 'opaque token, not', 'not a JSON object'],
        ...[
          '"crit"',
          'payload is not JSON',
          'unsigned',
          'cut off',
          'algorithm_not_allowed',
          'another secret',
        ],
        'another key',
      ],
    },
    async (token) => {
      const outcome = await send(token);
      if (outcome.code === 'ok') assert.ok(isSigned(token), 'It was accepted');
      else assert.ok(!SIGNED.includes(token), outcome.hint);
      return outcome;
    },
  );
});

describe('a correctly signed token', () => {
  const NOW = now();
  const MAX_AGE = 86_400;
  const { isRevoked } = new Revocations();
  const lax = guardBody({ isRevoked });
  const strict = guardBody(
    { issuers: [{ issuer: ISSUER, audience: AUDIENCE, secretOrKey: SECRET, typ: 'JWT', maxAge: MAX_AGE }] },
    { require: { scopes: 'read' } },
  );
  const times = [undefined, NOW - 2 * MAX_AGE, NOW, NOW + MAX_AGE, NOW * 1000];
  const headers = members(
    { alg: [undefined, 'none', 'HS512'], typ: [undefined, 'jwt'], crit: [[]], kid: ['a'] },
    1,
  );
  const payloads = members({
    ...{ exp: times, nbf: times, iat: times, iss: [undefined, ISSUER.slice(0, -1), [ISSUER]] },
    ...{
      aud: [undefined, ['other', AUDIENCE], [[AUDIENCE]]],
      scope: ['reader', ['read']],
      cnf: [{ jkt: 'a' }],
    },
    ...{ sub: [7], jti: ['a'] },
  }).map((added) => withMembers(lasting({ iat: NOW, scope: 'write read' }), added));

  const isTime = (value, holds) => typeof value === 'number' && holds(value);
  const passesLax = (header, { exp, nbf }) =>
    header.alg === 'HS256' &&
    header.crit === undefined &&
    (exp === undefined || isTime(exp, (time) => time > now())) &&
    (nbf === undefined || isTime(nbf, (time) => time <= now()));
  const passesStrict = ({ typ }, { iss, aud, iat, scope, cnf }) =>
    ['JWT', 'jwt'].includes(typ) &&
    iss === ISSUER &&
    [aud].flat().includes(AUDIENCE) &&
    isTime(iat, (time) => time > now() - MAX_AGE && time < 1e11) &&
    (typeof scope === 'string' ? scope.split(' ') : [scope].flat()).includes('read') &&
    isDeepStrictEqual(cnf ?? {}, {});

  property(
    'is accepted just when its header and claims pass, and gives its payload unchanged',
    {
      inputs: fc.tuple(headers, weighted([9, payloads], [1, json]), rareEdits, fc.boolean()),
      runs: 4000,
      reaches: [
        ...['ok:', 'algorithm_not_allowed', '"crit"', 'payload is not JSON', 'token_expired', 'maxAge is'],
        ...['token_not_yet_valid', 'exp must be', 'nbf must be', 'iat looks like milliseconds', 'typ header'],
        ...['issuer_mismatch', 'audience_mismatch', 'binding_mismatch', 'insufficient_scope'],
      ],
    },
    async ([added, payload, damage, isStrict]) => {
      const texts = [withMembers({ alg: 'HS256', typ: 'JWT' }, added), applyEdits(payload, damage)];
      const outcome = await (isStrict ? strict : lax)(forge(...texts));
      // Through a Buffer, as in the token, where a lone surrogate does not survive.
      const [header, claims] = texts.map((text) => attempt(() => JSON.parse(Buffer.from(text).toString())));

      if (typeof claims === 'object' && claims !== null) {
        assertAccepted(outcome, passesLax(header, claims) && (!isStrict || passesStrict(header, claims)));
        if (outcome.user) assert.deepEqual(outcome.user.payload, claims);
      } else if (isStrict || !passesLax(header, {})) {
        // With no claim to check, a payload that is not an object passes, as it does in passport-jwt.
        assertAccepted(outcome, false);
      }
      return outcome;
    },
  );
});

describe('any refresh token', async () => {
  // With no grace, a forgery that was taken for a reuse would end the login.
  const issuer = new TokenIssuer({ key: SECRET, issuer: ISSUER, audience: AUDIENCE, refreshGrace: 0 });
  const other = await issuer.issue('grace');
  let current = (await issuer.issue('ada')).refresh_token;

  const generation = pick('0', '1', '01', '-1', '1e3', '9'.repeat(15), '9'.repeat(400));
  const forgeries = weighted(
    [10, edits(['.'], { minLength: 1 }).map((list) => ({ list }))],
    [3, generation.map((text) => ({ generation: text }))],
    [
      3,
      fc.oneof(jumble(['.', 'A'.repeat(43)]), notText, pick(other.access_token)).map((value) => ({ value })),
    ],
    [1, fc.constant({ list: [] })],
  );

  function toToken({ list, generation, value }) {
    if (list) return applyEdits(current, list);
    return generation ? current.replace(/\..*\./, `.${generation}.`) : value;
  }

  property(
    'is refused unless it was issued, and then can neither refresh nor end a login',
    { inputs: forgeries, runs: 2000, reaches: ['ok:', 'not a refresh token', 'does not have it', 'altered'] },
    async (forgery) => {
      const token = toToken(forgery);
      if (token === current) {
        current = (await issuer.refresh(token)).refresh_token;
        return OK;
      }
      await issuer.logout(token).catch(asRefusal);
      const failure = await issuer.refresh(token).then(() => assert.fail('It was accepted'), asRefusal);
      assert.equal(failure.code, 'refresh_token_invalid');
      return failure;
    },
  );
});
