// npm run bench [-- requests http memory scaling]. Results go to reports/, from which report.mjs updates the docs.
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { measureMemory } from './memory.mjs';
import { measureOverHttp } from './over-http.mjs';
import { measurePerRequest } from './per-request.mjs';
import { measureScaling } from './scaling.mjs';

const US = 'passport-jwt-kit';
const NEW_TOKEN_LIMITS = { HS256: 1.7, RS256: 1.3, ES256: 1.15 };

const chosen = process.argv.slice(2);
const runs = (part) => chosen.length === 0 || chosen.includes(part);
const results = {
  node: process.versions.node,
  machine: `${availableParallelism()} cores of an ${cpus()[0].model}`,
};
const targets = [];
const target = (name, value, holds) =>
  targets.push({ name, value: Number(value.toFixed(2)), met: holds(value) });

function show(title, columns) {
  const rows = {};
  for (const [column, values] of Object.entries(columns)) {
    for (const [row, value] of Object.entries(values)) (rows[row] ??= {})[column] = Number(value.toFixed(2));
  }
  console.log(`\n${title}`);
  console.table(rows);
}

if (runs('requests')) {
  results.requests = {};
  for (const alg of ['HS256', 'RS256', 'ES256', 'EdDSA']) {
    const { repeated, new: fresh } = (results.requests[alg] = await measurePerRequest(alg));
    show(`${alg}, microseconds per request`, results.requests[alg]);
    const against = (times, peer) => times[US] / times[peer];
    target(
      `${alg} repeated: time / fast-jwt's, at most 1`,
      against(repeated, 'fast-jwt, cache on'),
      (x) => x <= 1,
    );
    const limit = NEW_TOKEN_LIMITS[alg];
    if (!limit) continue;
    target(
      `${alg} repeated: rate / passport-jwt's, 50`,
      1 / against(repeated, 'passport-jwt'),
      (x) => x >= 50,
    );
    for (const peer of ['fast-jwt, cache on', 'fast-jwt, cache off']) {
      target(`${alg} new: time / that of ${peer}, at most ${limit}`, against(fresh, peer), (x) => x <= limit);
    }
    for (const peer of ['jose', 'passport-jwt']) {
      target(`${alg} new: time / ${peer}'s, under 1`, against(fresh, peer), (x) => x < 1);
    }
  }
}

if (runs('http')) {
  results.http = await measureOverHttp();
  show('Express over HTTP', { 'requests per second': results.http });
  target(
    'HTTP: rate / that with no check, 0.9',
    results.http[US] / results.http['no check'],
    (x) => x >= 0.9,
  );
}

if (runs('memory')) {
  results.memory = await measureMemory();
  show('Heap growth in MB, after so many tokens or tenants', results.memory);
  for (const kind of ['small tokens', '8 KB tokens']) {
    target(`MB after a million ${kind}, under 20`, results.memory[kind][1_000_000], (x) => x < 20);
    const { 100_000: early, 1_000_000: late } = results.memory[kind];
    target(`MB more than after 100,000 ${kind}, under 1`, late - early, (x) => x < 1);
  }
}

if (runs('scaling')) {
  results.scaling = await measureScaling();
  const column = (name) =>
    Object.fromEntries(Object.entries(results.scaling).map(([parser, row]) => [parser, row[name]]));
  show('Repetitive input, 8 times as long', {
    'growth of time per byte': column('growth'),
    'longest call, ms': column('milliseconds'),
  });
  const [parser, worst] = Object.entries(results.scaling).sort(([, a], [, b]) => b.growth - a.growth)[0];
  // Linear is 1 and quadratic is 8. The rest is room for caches and the garbage collector.
  target(`Time per byte: worst growth (${parser}, ${worst.shape}), under 3`, worst.growth, (x) => x < 3);
}

console.log('\nTargets, which are set for Node 20');
console.table(targets);
if (results.requests) {
  mkdirSync('reports', { recursive: true });
  writeFileSync(`reports/bench-node-${parseInt(results.node)}.json`, JSON.stringify(results, null, 2));
}
