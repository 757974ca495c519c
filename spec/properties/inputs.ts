// Random text almost never gets past a parser's first check, so most inputs here are valid ones, slightly damaged.
import fc from 'fast-check';

export const pick = fc.constantFrom;

/** Takes `[weight, arbitrary]` pairs. */
export const weighted = (...pairs) =>
  fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));

/** Even, where fast-check would favour the ends of the range. */
export const upTo = (max) => fc.noBias(fc.nat(max));

export const PROTOTYPE_NAMES = ['__proto__', 'constructor', 'prototype', 'toString', 'hasOwnProperty'];

const AWKWARD = [...' \t\r\n\0"\'`\\%.,;:=&?#/+-_*[]{}Aa0', '%00', '%2e', '%E0%A4', '\u00a0', '\ud800', '😀'];

const piece = (words) =>
  weighted(
    [4, pick(...words, ...PROTOTYPE_NAMES)],
    [4, pick(...AWKWARD)],
    [1, upTo(0xff).map(String.fromCharCode)],
    [1, upTo(0xffff).map(String.fromCharCode)],
  );

/** A parser's own words, jumbled with awkward characters. */
export const jumble = (words = [], maxLength = 8) =>
  fc.array(piece(words), { maxLength }).map((pieces) => pieces.join(''));

/** For `applyEdits`. `at` is in thousandths of the text, so that an edit fits any text. */
export const edits = (words = [], { minLength = 0, maxLength = 2 } = {}) =>
  fc.array(
    fc.record(
      {
        at: weighted([8, upTo(1000)], [1, pick(0, 1000)]),
        remove: pick(0, 0, 1, 1, 1, 4, 20),
        insert: weighted([1, pick('')], [2, pick(...'AQgw9_-')], [3, piece(words)]),
      },
      { noNullPrototype: true },
    ),
    { minLength, maxLength },
  );

export const applyEdits = (text, list) =>
  list.reduce((current, { at, remove, insert }) => {
    const index = Math.round((current.length * at) / 1000);
    return current.slice(0, index) + insert + current.slice(index + remove);
  }, text);

/** One of the texts, as it is or with a few edits. */
export const damaged = (texts, words = []) =>
  fc.tuple(texts, edits(words)).map(([text, list]) => applyEdits(text, list));

/** Usually no edits, so that the checks behind the parser are reached too. */
export const rareEdits = weighted([5, fc.constant([])], [1, edits([], { minLength: 1 })]);

export const notText = pick(undefined, null, 0, 1, true, [], ['a', 'b'], {}, Object.create(null));

// JSON is made as text, since no object can stand for a repeated member, 1e999 or an own "__proto__".
const ODD_JSON = [
  ...['null', 'true', 'false', '0', '-1', '1.5', '1e999', '-1e999', '1e21', '""', '"0"', '"\\ud800\\n"'],
  ...['[]', '[[]]', '[null]', '{}', '{"length":1e9}', '{"toString":1,"valueOf":1}', '{"then":1}'],
  ...['{"polluted":1}', '{"__proto__":{"polluted":1}}', '{"prototype":{"polluted":1}}'],
  ...PROTOTYPE_NAMES.map((name) => `"${name}"`),
];

export const json = weighted(
  [12, pick(...ODD_JSON)],
  [3, jumble([], 4).map((text) => JSON.stringify(text))],
  [1, fc.json({ maxDepth: 2 })],
);

/** For `withMembers`: `[name, JSON text]` pairs. `likely` lists, by name, the values that lead somewhere. */
export function members(likely, maxLength = 2) {
  const pairs = Object.entries(likely).flatMap(([name, values]) =>
    values.map((value) => [name, JSON.stringify(value)]),
  );
  const names = pick(...Object.keys(likely), '__proto__', 'constructor');
  return fc.array(fc.oneof(pick(...pairs), fc.tuple(names, json)), { maxLength });
}

/** The JSON of `base` with members added, which override its own. One whose text is undefined is taken out. */
export function withMembers(base, added) {
  const removed = added.filter(([, text]) => text === undefined).map(([name]) => name);
  const all = [...Object.entries(base).map(([name, value]) => [name, JSON.stringify(value)]), ...added];
  const kept = all.filter(([name, text]) => text !== undefined && !removed.includes(name));
  return `{${kept.map(([name, text]) => `"${name}":${text}`).join()}}`;
}

/** For oracles: undefined where the parser throws. */
export function attempt(parse) {
  try {
    return parse();
  } catch {
    return undefined;
  }
}
