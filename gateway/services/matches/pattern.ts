import { createRequire } from 'node:module';
import type { RE2JS, RE2Set } from 're2js';
import { log } from '../log.ts';

/**
 * The memory for one pattern's cached DFA states. Past it, matching goes on without the cache, still in linear time.
 */
const MAX_PATTERN_MEMORY = 256 * 1024;

type Test = (text: string) => boolean;

/** Whether a whole text matches an RE2 pattern. Neither the engine nor the pattern is loaded before its first use. */
export function compilePattern(pattern: string): Test {
  let test: Test | undefined;
  return (text) => {
    test ??= load(pattern);
    return test(text);
  };
}

/** The first match of an RE2 pattern in a text, and then its captures. It throws where the pattern is not valid. */
export function compileSearch(pattern: string): (text: string) => string[] | undefined {
  const engine: { RE2JS: typeof RE2JS } = createRequire(import.meta.url)('re2js');
  const compiled = engine.RE2JS.compile(pattern);
  return (text) => {
    const matcher = compiled.matcher(text);
    if (!matcher.find()) return undefined;
    return Array.from({ length: matcher.groupCount() + 1 }, (_, index) => matcher.group(index) ?? '');
  };
}

function load(pattern: string): Test {
  const engine: { RE2Set: typeof RE2Set } = createRequire(import.meta.url)('re2js');
  // A set of one, because only a set takes a memory bound.
  const set = new engine.RE2Set(engine.RE2Set.ANCHOR_BOTH, 0, MAX_PATTERN_MEMORY);
  try {
    set.add(pattern);
    set.compile();
  } catch (err) {
    log.warn({ err, pattern }, 'A regular expression is not valid RE2, and matches nothing');
    return () => false;
  }
  return (text) => set.match(text).length > 0;
}
