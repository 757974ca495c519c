import { createContestants, noCheck } from './contestants.mjs';
import { createKey, listen, median } from './fixtures.mjs';

const ROUNDS = 21;
const WARM_UP_ROUNDS = 4;
const BATCH_MS = 30;
// More than any contestant's cache holds, so a token has been evicted before it comes round again.
const POOL_SIZE = 12_000;

const REQUEST = {
  method: 'GET',
  url: '/',
  originalUrl: '/',
  protocol: 'http',
  query: {},
  is: () => false,
  get(name) {
    return this.headers[name.toLowerCase()];
  },
};

/** A new string each time, as from the HTTP parser: V8 has not hashed it before. */
function createRequest(header) {
  const request = Object.create(REQUEST);
  request.headers = { host: 'api.example.com', authorization: header.toString('latin1') };
  return request;
}

const send = (middleware, request) =>
  new Promise((resolve, reject) => {
    const response = { setHeader() {}, end: () => reject(new Error('refused')) };
    middleware(request, response, (error) => (error ? reject(error) : resolve()));
  });

const headerOf = (token) => Buffer.from(`Bearer ${token}`);

async function assertChecks(name, middleware, key) {
  const bad = [{ iss: 'other' }, { aud: 'other' }, { exp: 1e9 }]
    .map(key.sign)
    .concat(createKey(key.alg).sign());
  for (const token of bad) {
    const accepted = await send(middleware, createRequest(headerOf(token))).then(
      () => true,
      () => false,
    );
    if (accepted) throw new Error(`${name} accepted a bad token, so it is not doing the same work`);
  }
}

async function timeBatch(lane, headers) {
  // Leaves this batch no garbage of another contestant's to collect.
  globalThis.gc({ type: 'minor' });
  const start = performance.now();
  for (let sent = 0; sent < lane.batch; sent++) {
    await send(lane.middleware, createRequest(headers[lane.next++ % headers.length]));
  }
  const elapsed = performance.now() - start;
  const microseconds = (elapsed * 1000) / lane.batch;
  lane.batch = Math.max(20, Math.round((lane.batch * BATCH_MS) / elapsed));
  return microseconds;
}

/** Median microseconds per request, by contestant. */
async function race(key, jwksUri, headers) {
  const lane = (name, middleware) => ({ name, middleware, batch: 200, next: 0, times: [] });
  const lanes = [];
  for (const [name, middleware] of await createContestants(key, jwksUri)) {
    await assertChecks(name, middleware, key);
    lanes.push(lane(name, middleware));
  }
  lanes.push(lane('no check', noCheck()));
  // Fills the caches, so that they are timed while they evict.
  for (const lane of lanes.filter(({ name }) => /kit|cache on/.test(name))) {
    await timeBatch(Object.assign(lane, { batch: POOL_SIZE / 2 }), headers);
  }
  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const lane of round % 2 ? lanes : lanes.toReversed()) {
      const time = await timeBatch(lane, headers);
      if (round >= 0) lane.times.push(time);
    }
  }
  return Object.fromEntries(lanes.map(({ name, times }) => [name, median(times)]));
}

export async function measurePerRequest(alg) {
  const key = createKey(alg);
  const keyServer = await listen((req, res) => {
    res.setHeader('content-type', 'application/json').end(JSON.stringify({ keys: [key.jwk] }));
  });
  const jwksUri = `http://127.0.0.1:${keyServer.address().port}/`;
  const pool = Array.from({ length: POOL_SIZE }, () => headerOf(key.sign()));
  const results = {
    repeated: await race(key, jwksUri, pool.slice(0, 1)),
    new: await race(key, jwksUri, pool),
  };
  keyServer.close().closeAllConnections();
  return results;
}
