import type { Tiers } from './tiers.ts';

/** For estimates. English prose and code come to about this with the providers' tokenisers. */
export const BYTES_PER_TOKEN = 4;
export const MAX_COUNT = 1_000_000_000;

/** A call's tokens. No token is in two of them. */
export interface Counts {
  input: number;
  cachedInput: number;
  cacheWrite: number;
  cacheWrite1h: number;
  output: number;
}

export const NO_TOKENS: Readonly<Counts> = { input: 0, cachedInput: 0, cacheWrite: 0, cacheWrite1h: 0, output: 0 };
const KINDS = Object.keys(NO_TOKENS) as (keyof Counts)[];

/** What a provider's count can mean. */
export interface Reported {
  /** With the cache's tokens. */
  prompt?: number;
  /** With `cacheRead` and `cacheWrite`, and without `cacheReadApart` and `cacheWriteApart`. */
  input?: number;
  /** Input beside the prompt. */
  tools?: number;
  cacheRead?: number;
  cacheWrite?: number;
  cacheReadApart?: number;
  cacheWriteApart?: number;
  /** The part of what was written that is kept for an hour. */
  cacheWrite1h?: number;
  /** With `reasoning`, and without `thoughts`. */
  output?: number;
  reasoning?: number;
  thoughts?: number;
  /** Reasoning that some servers count within `output` and others beside it, which shows only where it is the larger. */
  anyReasoning?: number;
  total?: number;
}

export type Meaning = keyof Reported;

/** Tokens at one price. */
export interface UsagePart {
  readonly counts: Counts;
  /** Unset: the call's own. */
  readonly model?: string | undefined;
  /** Unset: those of the call's last message. */
  readonly servedTiers?: Tiers;
}

export function countsOf(reported: Reported): Counts {
  const { prompt, input = 0, tools = 0, output = 0, thoughts = 0, anyReasoning = 0, total = 0 } = reported;
  const { cacheRead = 0, cacheWrite = 0, cacheReadApart = 0, cacheWriteApart = 0, cacheWrite1h = 0 } = reported;
  const allInput = tools + (prompt ?? input + cacheReadApart + cacheWriteApart);
  const cachedInput = Math.min(allInput, Math.max(cacheRead, cacheReadApart));
  const written = Math.min(allInput - cachedInput, Math.max(cacheWrite, cacheWriteApart));
  const forAnHour = Math.min(written, cacheWrite1h);
  return {
    input: allInput - cachedInput - written,
    cachedInput,
    cacheWrite: written - forAnHour,
    cacheWrite1h: forAnHour,
    // Some providers count reasoning in the total alone.
    output: Math.max(output + thoughts + (anyReasoning > output ? anyReasoning : 0), total - allInput),
  };
}

export function inputOf({ input, cachedInput, cacheWrite, cacheWrite1h }: Counts): number {
  return input + cachedInput + cacheWrite + cacheWrite1h;
}

export function sumOf(parts: readonly UsagePart[]): Counts {
  const sum = { ...NO_TOKENS };
  for (const { counts } of parts) for (const kind of KINDS) sum[kind] += counts[kind];
  return sum;
}

/** What `whole` has more than `part`. Either may leave out for how long its writes are kept. */
export function beyond(whole: Counts, part: Counts): Counts {
  const rest = { ...NO_TOKENS };
  for (const kind of KINDS) rest[kind] = Math.max(0, whole[kind] - part[kind]);
  const written = Math.max(0, whole.cacheWrite + whole.cacheWrite1h - part.cacheWrite - part.cacheWrite1h);
  rest.cacheWrite1h = Math.min(rest.cacheWrite1h, written);
  rest.cacheWrite = written - rest.cacheWrite1h;
  return rest;
}
