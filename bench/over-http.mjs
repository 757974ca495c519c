import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createKey, median } from './fixtures.mjs';

const CONNECTIONS = 32;
const ROUNDS = 61;
const WARM_UP_ROUNDS = 10;
const ROUND_MS = 200;

/** A raw socket, so that the client costs less than the server it measures. */
function keepAsking(port, token, until) {
  const request = `GET /me HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${token}\r\n\r\n`;
  return new Promise((resolve, reject) => {
    let answers = 0;
    const socket = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', reject);
    socket.write(request);
    socket.on('data', (chunk) => {
      if (chunk.toString('latin1', 0, 12) !== 'HTTP/1.1 200')
        return reject(new Error('The server refused a token'));
      answers += 1;
      if (performance.now() < until) return socket.write(request);
      socket.destroy();
      resolve(answers);
    });
  });
}

/** Median requests per second, by strategy. Each connection repeats its own RS256 token. */
export async function measureOverHttp() {
  const key = createKey('RS256');
  const tokens = Array.from({ length: CONNECTIONS }, () => key.sign());
  const env = { ...process.env, PUBLIC_KEY: key.text };
  const lanes = await Promise.all(
    ['no check', 'passport-jwt-kit', 'passport-jwt'].map(async (name) => {
      const server = fork(new URL('http-server.mjs', import.meta.url), [name], { env });
      const [port] = await once(server, 'message');
      return { name, server, port, rates: [] };
    }),
  );

  for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
    for (const { port, rates } of round % 2 ? lanes : lanes.toReversed()) {
      const start = performance.now();
      const counts = await Promise.all(tokens.map((token) => keepAsking(port, token, start + ROUND_MS)));
      if (round >= 0) rates.push((counts.reduce((a, b) => a + b) * 1000) / (performance.now() - start));
    }
  }
  for (const { server } of lanes) server.disconnect();
  return Object.fromEntries(lanes.map(({ name, rates }) => [name, median(rates)]));
}
