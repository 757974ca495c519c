// One contestant in a process of its own, so that no other's garbage or type feedback slows it.
import { once } from 'node:events';
import { createContestants } from './contestants.mjs';

const BATCH_MS = 30;
const WARM_UP_REQUESTS = 6000;
const WARM_UP_MS = 2000;

// Classes, not literals: V8 at times decides that a literal's objects are long-lived, which adds about 2 µs of
// garbage collection to every contestant in that run.
class Headers {
  host = 'api.example.com';

  /** A new string each time, as from the HTTP parser: V8 has not hashed it before. */
  constructor(authorization) {
    this.authorization = authorization.toString('latin1');
  }
}

class Request {
  constructor(authorization) {
    this.headers = new Headers(authorization);
  }

  get(name) {
    return this.headers[name.toLowerCase()];
  }
}
Object.assign(Request.prototype, {
  method: 'GET',
  url: '/',
  originalUrl: '/',
  protocol: 'http',
  query: {},
  is: () => false,
});

class Response {
  constructor(end) {
    this.end = end;
  }

  setHeader() {}
}

const send = (middleware, authorization) =>
  new Promise((resolve, reject) => {
    const response = new Response(() => reject(new Error('refused')));
    middleware(new Request(authorization), response, (error) => (error ? reject(error) : resolve()));
  });

const headerOf = (token) => Buffer.from(`Bearer ${token}`);

const [{ name, key, jwksUri, tokens, badTokens }] = await once(process, 'message');
const middleware = (await createContestants(key, jwksUri))[name];
const headers = tokens.map(headerOf);
let next = 0;

/** Microseconds per request. */
async function time(requests) {
  const start = performance.now();
  for (let sent = 0; sent < requests; sent++) await send(middleware, headers[next++ % headers.length]);
  return ((performance.now() - start) * 1000) / requests;
}

for (const token of badTokens) {
  const [{ status }] = await Promise.allSettled([send(middleware, headerOf(token))]);
  if (status !== 'rejected')
    throw new Error(`${name} accepted a bad token, so it is not doing the same work`);
}

// This also fills the caches, so that they are timed while they evict.
let last = await time(WARM_UP_REQUESTS);
last = await time(Math.ceil((WARM_UP_MS * 1000) / last));
process.on('message', async () => process.send((last = await time(Math.ceil((BATCH_MS * 1000) / last)))));
process.on('disconnect', () => process.exit());
process.send('ready');
