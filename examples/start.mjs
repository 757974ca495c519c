// npm start. It reads PORT, REDIS_URL and, for processes that share their logins, JWT_SECRET.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { MemoryStore, RedisStore } from 'passport-jwt-kit';
import { createClient } from 'redis';
import { createApi } from './api.mjs';
import { describeTour } from './tour.mjs';
import { createUsers } from './users.mjs';

const { PORT, REDIS_URL, JWT_SECRET } = process.env;

async function openStore() {
  if (!REDIS_URL) return new MemoryStore();
  const client = createClient({ url: REDIS_URL, disableOfflineQueue: true });
  client.on('error', (error) => console.error(`Redis: ${error.code ?? error.message}`));
  return new RedisStore(await client.connect());
}

async function listen(app) {
  const server = createServer(app).listen(PORT ?? 3000, '127.0.0.1');
  await once(server, 'listening').catch((error) => {
    if (PORT || error.code !== 'EADDRINUSE') throw error;
    return once(server.listen(0, '127.0.0.1'), 'listening');
  });
  return `http://127.0.0.1:${server.address().port}`;
}

const password = randomBytes(9).toString('hex');
const { app, tokens } = createApi({
  key: JWT_SECRET ?? randomBytes(64).toString('base64url'),
  store: await openStore(),
  users: createUsers(password),
});
const url = await listen(app);

console.log(describeTour(url, password, await tokens.issue('customer', { roles: [] })));
console.log(`\n# Listening on ${url}, with logins in ${REDIS_URL ? 'Redis' : 'memory'}. Ctrl+C stops it.`);
