// Microseconds per request, for each kind of work.
import { badTokens, createKey, listen, times, urlOf } from '../support/fixtures.mjs';
import { race, startLane } from '../support/lanes.mjs';
import { bearer } from '../support/send.mjs';
import { dpopRequests } from './dpop.mjs';

// So many that no cache still has a token, nor a note that it was seen, when it comes round again.
const POOL_SIZE = 50_000;
// The first ones fill our cache and then stay there, so they do not come round.
const ONCE_ONLY = 12_000;
const PROOFS_PER_TURN = 300;

const planOf = ({ quick }) => (quick ? { warmUp: 35, rounds: 11 } : { heats: 3, warmUp: 35, rounds: 15 });
const pool = ({ sign }) => times(POOL_SIZE, () => bearer(sign()));

/** `workOf(key)` gives the lanes' settings: at least the `requests` that are timed. */
async function measure(flags, alg, names, workOf) {
  const key = createKey(alg);
  const keyServer = await listen((_req, res) => {
    res.setHeader('content-type', 'application/json').end(JSON.stringify({ keys: [key.jwk] }));
  });
  const settings = {
    ...flags,
    key: { alg, text: key.text },
    jwksUri: urlOf(keyServer),
    good: bearer(key.sign()),
    bad: badTokens(key).map(bearer),
    ...workOf(key),
  };
  const start = (name) => startLane(new URL('lane.mjs', import.meta.url), { name, ...settings });
  const results = await race(names, start, (lane) => lane.call('turn'), planOf(flags));
  keyServer.close().closeAllConnections();
  return { µs: results };
}

export function repeated(flags) {
  const ours = ['ours', 'ours, JWKS', 'ours, rules', 'ours, Revocations'];
  const peers = ['fast-jwt, cache on', 'passport-jwt', 'passport-jwt, KeyObject'];
  return measure(flags, 'RS256', [...ours, ...peers], ({ sign }) => {
    const revoked = sign();
    const badFor = {
      'ours, rules': [{ scope: 'other' }, { roles: [] }].map(sign).map(bearer),
      'ours, Revocations': [bearer(revoked)],
    };
    return { requests: [bearer(sign())], revoked, badFor };
  });
}

export function fresh(flags, alg) {
  const names = ['ours', 'ours, cache off', 'passport-jwt, KeyObject', 'fast-jwt'];
  return measure(flags, alg, names, (key) => ({ requests: pool(key), onceOnly: ONCE_ONLY }));
}

export function forged(flags) {
  const names = ['ours', 'passport-jwt, KeyObject', 'fast-jwt'];
  return measure(flags, 'HS256', names, () => ({ requests: pool(createKey('HS256')), areGood: false }));
}

export function dpop(flags) {
  const names = ['ours, DPoP', 'bare ES256 check', 'express-oauth2-jwt-bearer', 'oauth4webapi'];
  const { warmUp, rounds } = planOf(flags);
  return measure(flags, 'RS256', names, (key) => ({
    ...dpopRequests(key, (warmUp + rounds) * PROOFS_PER_TURN),
    maxBatch: PROOFS_PER_TURN,
  }));
}
