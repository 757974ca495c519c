// These use node:assert and one Passport per strategy, since a case must be cheap enough to run a million times.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import passport from 'passport';
import { check, PROPERTY_TIMEOUT } from '../support/property';
import { claims, freezeClock } from '../support/tokens';

/** Claims that outlast the longest run. */
export const lasting = (extra = {}) => claims({ exp: 4e9, ...extra });

export const OK = { code: 'ok', hint: '' };

const CLIENT_FAULTS = new Set(
  `token_missing token_malformed token_too_large algorithm_not_allowed key_not_found signature_invalid
   token_expired token_not_yet_valid issuer_mismatch audience_mismatch claim_invalid token_revoked proof_invalid
   nonce_required binding_mismatch refresh_token_invalid insufficient_scope cross_site_request`.split(/\s+/),
);

/** Throws anything that is not a coded 4xx failure. */
export function asRefusal(failure) {
  if (!CLIENT_FAULTS.has(failure?.code)) throw failure;
  assert.ok(failure instanceof Error);
  assert.equal(failure.status, /scope|cross_site/.test(failure.code) ? 403 : 401);
  assert.match(failure.hint, /^[ -~]{1,4000}$/, 'A hint must be one printable line, whatever was sent');
  return failure;
}

/** Gives a function that sends a request through Passport, and wants exactly one success or refusal. */
export function guard(strategy, options = {}) {
  let answers;
  const middleware = new passport.Passport()
    .use('jwt', strategy)
    .authenticate('jwt', options, (error, user, info, status) => answers.push({ error, user, info, status }));

  return async (request) => {
    answers = [];
    middleware({ method: 'GET', url: '/', ...request }, {}, (error) => answers.push({ error }));
    // Nothing here does I/O, so every answer has come by the next turn.
    await nextTurn();
    assert.equal(answers.length, 1, 'A request must get exactly one answer');
    const [{ error, user, info, status }] = answers;
    if (error) throw error;
    if (user) return { ...OK, user };
    assert.equal(status, asRefusal(info).status);
    return info;
  };
}

export function assertAccepted({ code, hint }, expected) {
  assert.equal(code === 'ok', Boolean(expected), `The outcome was ${code}. ${hint}`);
}

const SHARED = [Object, Array, Function, String, Error].flatMap((type) => [type, type.prototype]);
const describeShared = () =>
  SHARED.flatMap((holder) =>
    Reflect.ownKeys(holder).flatMap((key) => [key, Object.getOwnPropertyDescriptor(holder, key).value]),
  );

/**
 * `judge` asserts on one input and returns its outcome. Each of `reaches` must be part of some outcome's
 * "code: hint", so that a generator which stops short of a branch fails the spec.
 */
export function property(name, { inputs, runs, reaches }, judge) {
  it(name, { timeout: PROPERTY_TIMEOUT }, async () => {
    freezeClock();
    // The spy would keep every warning of a long run.
    process.emitWarning.mockRestore();
    const { emitWarning } = process;
    process.emitWarning = () => {};
    onTestFinished(() => void (process.emitWarning = emitWarning));

    const before = describeShared();
    let unreached = reaches;
    await check(
      fc.asyncProperty(inputs, async (input) => {
        const { code, hint } = await judge(input);
        assert.ok(!('polluted' in {} || 'polluted' in []), 'A prototype was polluted');
        unreached = unreached.filter((part) => !`${code}: ${hint}`.includes(part));
      }),
      runs,
    );
    assert.deepEqual(describeShared(), before);
    expect(unreached).toEqual([]);
  });
}
