import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

export const PROGRAMS = ['redis-server', 'memcached', 'chromium', 'curl'];

export function findProgram(name) {
  return process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);
}

export const hasCurl = Boolean(findProgram('curl'));
