import { createRequire } from 'node:module';
import type { Fault, FieldPath } from '../api/schema.ts';

/** Matching takes time in proportion to this size times the value's length, on a thread that all tenants share. */
const MAX_PROGRAM_SIZE = 1000;
/** Compiling is costly too: 4 KiB of `a{1000}` took seconds and 500 MiB. So each list of matches has a budget of steps. */
const COMPILE_BUDGET = 20_000;
/** RE2 refuses repeats that multiply to more. */
const MAX_REPEAT = 1000;

const REPEAT = /(\))?\{(\d+)(?:,(\d*))?\}/g;
const IGNORES_CASE = /\(\?[a-zA-Z-]*i/;
/** Case is folded one character at a time, through the whole of a range. */
const WIDE_RANGE = /-(\\x\{|[\u0800-\uffff])/;

/** Judges the regular expressions of one list of matches. Each that cannot be served adds to `faults`. */
export class RegexChecker {
  readonly #faults: Fault[];
  #budget = COMPILE_BUDGET;

  constructor(faults: Fault[]) {
    this.#faults = faults;
  }

  check(pattern: string, field: FieldPath): boolean {
    const message = this.#objection(pattern);
    if (message) this.#faults.push({ field, message });
    return message === undefined;
  }

  #objection(pattern: string): string | undefined {
    const steps = estimate(pattern);
    if (steps > this.#budget) return 'is too large, alone or with the regular expressions before it';
    this.#budget -= steps;
    if (IGNORES_CASE.test(pattern) && WIDE_RANGE.test(pattern)) return 'cannot ignore case in a wide Unicode range';
    // Loaded on first use: most manifests have no regular expression, and start sooner without it.
    const { RE2JS } = createRequire(import.meta.url)('re2js') as typeof import('re2js');
    try {
      const size = RE2JS.compile(pattern).programSize();
      if (size <= MAX_PROGRAM_SIZE) return undefined;
      return `is too large: it compiles to ${size} steps, and ${MAX_PROGRAM_SIZE} is the most`;
    } catch (error) {
      return `is not an RE2 regular expression (${(error as Error).message.slice(0, 200)})`;
    }
  }
}

/** Errs on the high side, as if every repeated group held the whole pattern. */
function estimate(pattern: string): number {
  let length = pattern.length;
  let factor = 1;
  for (const [, group, least, most] of pattern.matchAll(REPEAT)) {
    const count = Math.min(MAX_REPEAT, Math.max(1, Number(most || least)));
    if (group) factor = Math.min(MAX_REPEAT, factor * count);
    else length += count;
  }
  return length * factor;
}

/** Whether it has a `|` outside all groups, so that its matches need not begin as it does. It need not be valid RE2. */
export function hasAlternatives(pattern: string): boolean {
  let flat = pattern.replace(/\\.|\[[^\]]*\]/g, '.');
  for (let depth = 0; depth < 16; depth++) flat = flat.replace(/\([^()]*\)/g, '');
  return flat.includes('|');
}
