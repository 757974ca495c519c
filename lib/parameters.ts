import type { AppFunction } from './options';

const COMMENT_OR_STRING = /\/\*.*?\*\/|\/\/[^\n]*|(["'`])(?:\\.|[^\\])*?\1/gs;
const BARE_ARROW = /^(?:async\s+)?[\w$]+\s*=>/;
const READS_ARGUMENTS = /\barguments(?:\[|\.length|\s*\))/;

const answers = new WeakMap<AppFunction, boolean>();

/** Whether a function takes more than its `length` says: by a default or rest parameter, or through `arguments`. */
export function hasUncountedParameters(fn: AppFunction): boolean {
  let answer = answers.get(fn);
  if (answer === undefined) {
    const source = Function.prototype.toString.call(fn);
    answer = !BARE_ARROW.test(source) && (READS_ARGUMENTS.test(source) || hasDefaultOrRest(source));
    answers.set(fn, answer);
  }
  return answer;
}

function hasDefaultOrRest(source: string): boolean {
  const code = source.replace(COMMENT_OR_STRING, '');
  let depth = 0;
  for (const character of code.slice(code.indexOf('('))) {
    if ('([{'.includes(character)) depth += 1;
    else if (')]}'.includes(character)) depth -= 1;
    // Deeper ones belong to a destructured parameter.
    else if (depth === 1 && '=.'.includes(character)) return true;
    if (depth === 0) break;
  }
  return false;
}
