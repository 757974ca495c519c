import { fork } from 'node:child_process';
import { createContestants } from './contestants.mjs';
import { createKey, listen, median } from './fixtures.mjs';

const ROUNDS = 21;
const WARM_UP_ROUNDS = 6;
// More than any contestant's cache holds, so a token has been evicted before it comes round again.
const POOL_SIZE = 12_000;

const ask = (child, message) =>
  new Promise((resolve, reject) => {
    child.removeAllListeners('exit').once('exit', () => reject(new Error('A contestant failed')));
    child.once('message', resolve).send(message);
  });

/** Median microseconds per request, by contestant. Only one runs at a time. */
async function race({ alg, text, sign }, jwksUri, tokens) {
  const key = { alg, text };
  const bad = [...[{ iss: 'other' }, { aud: 'other' }, { exp: 1e9 }].map(sign), createKey(alg).sign()];
  const lanes = await Promise.all(
    Object.keys(await createContestants(key, jwksUri)).map(async (name) => {
      const child = fork(new URL('lane.mjs', import.meta.url));
      await ask(child, { name, key, jwksUri, tokens, badTokens: name === 'no check' ? [] : bad });
      return { name, child, times: [] };
    }),
  );
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const { child, times } of round % 2 ? lanes : lanes.toReversed()) {
      const time = await ask(child, 'go');
      if (round >= 0) times.push(time);
    }
  }
  for (const { child } of lanes) child.disconnect();
  return Object.fromEntries(lanes.map(({ name, times }) => [name, median(times)]));
}

export async function measurePerRequest(alg) {
  const key = createKey(alg);
  const keyServer = await listen((req, res) => {
    res.setHeader('content-type', 'application/json').end(JSON.stringify({ keys: [key.jwk] }));
  });
  const jwksUri = `http://127.0.0.1:${keyServer.address().port}/`;
  const pool = Array.from({ length: POOL_SIZE }, () => key.sign());
  const results = {
    repeated: await race(key, jwksUri, pool.slice(0, 1)),
    new: await race(key, jwksUri, pool),
  };
  keyServer.close().closeAllConnections();
  return results;
}
