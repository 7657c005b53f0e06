/** For estimates. English prose and code come to about this with the providers' tokenisers. */
export const BYTES_PER_TOKEN = 4;
export const MAX_COUNT = 1_000_000_000;

/** A call's tokens. No token is in two of them. */
export interface Counts {
  input: number;
  cachedInput: number;
  cacheWrite: number;
  output: number;
}

export const NO_TOKENS: Readonly<Counts> = { input: 0, cachedInput: 0, cacheWrite: 0, output: 0 };

/** The fields that mean each thing, by their path within `usage` or `usageMetadata`. Of those in one list, a provider sends one. */
const FIELDS = {
  /** With the cache's tokens. */
  prompt: ['prompt_tokens', 'promptTokenCount'],
  /** With the cache's tokens from OpenAI, and without those under `cacheReadApart` and `cacheWriteApart` from Anthropic. */
  input: ['input_tokens'],
  tools: ['toolUsePromptTokenCount'],
  cacheRead: [
    'prompt_tokens_details.cached_tokens',
    'input_tokens_details.cached_tokens',
    'prompt_cache_hit_tokens',
    'cachedContentTokenCount',
  ],
  cacheWrite: ['prompt_tokens_details.cache_write_tokens', 'input_tokens_details.cache_write_tokens'],
  cacheReadApart: ['cache_read_input_tokens'],
  cacheWriteApart: ['cache_creation_input_tokens'],
  output: ['completion_tokens', 'output_tokens', 'candidatesTokenCount'],
  thoughts: ['thoughtsTokenCount'],
  total: ['total_tokens', 'totalTokenCount'],
};

export type Meaning = keyof typeof FIELDS;
export type Reported = Partial<Record<Meaning, number>>;

export const MEANINGS: ReadonlyMap<string, Meaning> = new Map(
  Object.entries(FIELDS).flatMap(([meaning, paths]) => paths.map((path) => [path, meaning as Meaning])),
);

export function countsOf(reported: Reported): Counts {
  const { prompt, input = 0, tools = 0, output = 0, thoughts = 0, total = 0 } = reported;
  const { cacheRead = 0, cacheWrite = 0, cacheReadApart = 0, cacheWriteApart = 0 } = reported;
  const allInput = tools + (prompt ?? input + cacheReadApart + cacheWriteApart);
  const cachedInput = Math.min(allInput, Math.max(cacheRead, cacheReadApart));
  const written = Math.min(allInput - cachedInput, Math.max(cacheWrite, cacheWriteApart));
  // Some providers count reasoning in the total alone.
  const allOutput = Math.max(output + thoughts, total - allInput);
  return { input: allInput - cachedInput - written, cachedInput, cacheWrite: written, output: allOutput };
}

export function inputOf({ input, cachedInput, cacheWrite }: Counts): number {
  return input + cachedInput + cacheWrite;
}
