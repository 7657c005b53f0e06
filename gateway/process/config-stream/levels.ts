import type { ConfigUpdate, GuardedPolicy, Question } from './protocol.ts';

/** The highest level that this pod understands. protocol.ts lists what each brought. */
export const CONFIG_LEVEL = 4;

function unguard(policy: Partial<GuardedPolicy>): object {
  return policy.guarded !== undefined && (policy.guarded.level ?? 1) <= CONFIG_LEVEL ? policy.guarded : policy;
}

/** A line of the stream, with each policy that this pod understands in the place of its stand-in. */
export function parseLine(line: string): ConfigUpdate | Question {
  // A reviver is several times slower, and most updates need none.
  if (!line.includes('"guarded":')) return JSON.parse(line);
  return JSON.parse(line, (key, value) => (key === 'rateLimits' && Array.isArray(value) ? value.map(unguard) : value));
}
