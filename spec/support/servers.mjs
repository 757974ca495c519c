// Real Redis and memcached servers of our own, on loopback. The soak test uses these too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from './programs.mjs';

export const hasRedis = Boolean(findProgram('redis-server'));
export const hasMemcached = Boolean(findProgram('memcached'));

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function waitForPort(port) {
  for (let attempt = 0; attempt < 400; attempt++) {
    const socket = connect(port, '127.0.0.1');
    try {
      await once(socket, 'connect');
      return;
    } catch {
      await sleep(25);
    } finally {
      socket.destroy();
    }
  }
  throw new Error(`Nothing listens on port ${port}`);
}

/** Only Linux lists a process's threads. Elsewhere the pause after the signal has to do. */
function hasStopped(pid) {
  const threads = `/proc/${pid}/task`;
  if (!existsSync(threads)) return true;
  return readdirSync(threads).every((id) =>
    /^State:\s+T/im.test(readFileSync(`${threads}/${id}/status`, 'utf8')),
  );
}

async function startServer(program, argumentsFor) {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'jwt-kit-'));
  let child;
  const server = {
    port,
    async start() {
      child = spawn(program, argumentsFor(String(port)), { cwd: folder, stdio: 'ignore' });
      await waitForPort(port);
    },
    async kill() {
      if (child.kill('SIGKILL')) await once(child, 'exit');
    },
    async stall() {
      child.kill('SIGSTOP');
      // The signal takes effect later, and until then a worker thread may still answer.
      do await sleep(10);
      while (!hasStopped(child.pid));
    },
    resume: () => child.kill('SIGCONT'),
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
  await server.start();
  return server;
}

export async function startRedis(...extra) {
  const durable = ['--save', '', '--appendonly', 'yes', '--appendfsync', 'always'];
  const server = await startServer('redis-server', (port) => [
    '--bind',
    '127.0.0.1',
    '--port',
    port,
    ...durable,
    ...extra,
  ]);
  return Object.assign(server, { url: `redis://127.0.0.1:${server.port}` });
}

export function startMemcached(...extra) {
  return startServer('memcached', (port) => [
    '-l',
    '127.0.0.1',
    '-p',
    port,
    '-u',
    userInfo().username,
    ...extra,
  ]);
}
