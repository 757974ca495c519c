// Writes the table and chart of docs/performance.md from what `npm run bench` left in reports/ on Node 20 and 24.
import { readFileSync, writeFileSync } from 'node:fs';
import { format as prettify, resolveConfig } from 'prettier';
import { drawChart } from './chart.mjs';

const PAGE = 'docs/performance.md';
const runs = [20, 24].map((major) => JSON.parse(readFileSync(`reports/bench-node-${major}.json`, 'utf8')));
const [{ requests }] = runs;

const format = (microseconds) => microseconds.toFixed(microseconds < 20 ? 1 : 0);
const columns = ['repeated', 'new'].flatMap((kind) => Object.keys(requests).map((alg) => ({ kind, alg })));
const names = Object.keys(requests.RS256.new);

function cell(name, { kind, alg }) {
  const times = runs.map((run) => run.requests[alg][kind][name]);
  return times.includes(undefined) ? '' : times.map(format).join(' / ');
}

const table = [
  ['µs per request', ...columns.map(({ kind, alg }) => `${alg}, ${kind}`)],
  ['---', ...columns.map(() => '--:')],
  ...names.map((name) => [name, ...columns.map((column) => cell(name, column))]),
].map((row) => `| ${row.join(' | ')} |`);

const caption = `Each cell is Node ${runs.map(({ node }) => node).join(' / Node ')}, on ${runs[0].machine}.`;
const page = readFileSync(PAGE, 'utf8').replace(
  /(<!-- table -->).*(<!-- end -->)/s,
  `$1\n\n${caption}\n\n${table.join('\n')}\n\n$2`,
);
writeFileSync(PAGE, await prettify(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));

const panels = {
  'A repeated RS256 token, Node 20': requests.RS256.repeated,
  'A new RS256 token, Node 20': requests.RS256.new,
};
writeFileSync('docs/performance.svg', drawChart(panels, names, format));
