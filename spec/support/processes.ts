import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Runs a server script, on the built package, until it has printed its address. `stop` ends it. */
export function startProcess(script, env = {}) {
  const child = spawn(process.execPath, [script], { env: { PATH: process.env.PATH, PORT: '0', ...env } });
  const stop = async () => child.kill() && (await once(child, 'exit'));
  let output = '';
  return new Promise((resolve, reject) => {
    child.stderr.on('data', (chunk) => (output += chunk));
    child.stdout.on('data', (chunk) => {
      output += chunk;
      const url = /Listening on (http:\/\/127\.0\.0\.1:\d+)\D/.exec(output)?.[1];
      if (url) resolve({ url, output, stop });
    });
    child.on('exit', () => reject(new Error(`${script} ended early:\n${output}`)));
  });
}
