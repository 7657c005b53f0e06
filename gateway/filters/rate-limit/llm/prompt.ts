import type { Request } from '../../../engine/message.ts';
import type { JsonWalker } from '../../../services/format/json-walker.ts';
import { spliceBody } from '../../../services/format/request-body.ts';
import type { RequestFields } from '../../../services/format/request-fields.ts';
import { BYTES_PER_TOKEN, MAX_COUNT } from './counts.ts';
import { type Api, endpointOf, type Generating } from './endpoint.ts';
import { MediaReader } from './media.ts';

const inGemini = (camel: string, snake: string): string[] =>
  ['generationConfig', 'generation_config'].flatMap((parent) => [`${parent}.${camel}`, `${parent}.${snake}`]);

/** Only an API's own fields count, as a backend would ignore another's. */
const DIALECTS: Record<Generating, { limits: string[]; choices: string[]; reasoning: string[] }> = {
  chat: { limits: ['max_tokens', 'max_completion_tokens'], choices: ['n', 'best_of'], reasoning: ['reasoning_effort'] },
  completions: { limits: ['max_tokens'], choices: ['n', 'best_of'], reasoning: [] },
  responses: { limits: ['max_output_tokens'], choices: [], reasoning: ['reasoning.effort'] },
  messages: { limits: ['max_tokens'], choices: [], reasoning: ['thinking.type'] },
  gemini: {
    limits: inGemini('maxOutputTokens', 'max_output_tokens'),
    choices: inGemini('candidateCount', 'candidate_count'),
    reasoning: inGemini('thinkingConfig.thinkingBudget', 'thinking_config.thinking_budget'),
  },
};
const NO_REASONING = ['none', 'disabled', '0'];
const INCLUDE_USAGE = 'stream_options.include_usage';
const ASKING = '"include_usage":true';

/** What is known of a call before its response. */
export interface Prompt {
  readonly api: Api;
  /** Those that the URL and the body name. */
  readonly models: string[];
  /** Estimated. */
  readonly inputTokens: number;
  /** For each of `choices`, where the request states it. */
  readonly outputLimit: number | undefined;
  readonly choices: number;
  /** Whether it asks for reasoning, of which a response shows little or nothing. */
  readonly reasons: boolean;
  /** Whether its stream will report usage although the client did not ask for that. */
  readonly hidesUsage: boolean;
}

export function generates(api: Api): api is Generating {
  return api in DIALECTS;
}

function largest(fields: RequestFields | undefined, paths: string[] = []): number | undefined {
  const given = paths.flatMap((path) => fields?.value(path) ?? []).map(Number);
  // To some backends a limit of 0 or -1 is none.
  return given.length > 0 && given.every((value) => value >= 1)
    ? Math.min(Math.ceil(Math.max(...given)), MAX_COUNT)
    : undefined;
}

/** Reads an LLM request as its body passes a walker. */
export class PromptReader {
  readonly #request: Request;
  readonly #endpoint: { api: Api; models: string[] };
  readonly #media = new MediaReader();
  /** Of a legacy completion, which answers each. */
  #prompts = 1;
  /** Just after the document's opening brace. */
  #inside: number | undefined;

  constructor(request: Request) {
    this.#request = request;
    this.#endpoint = endpointOf(request);
  }

  get needsBody(): boolean {
    return this.#endpoint.api !== 'incidental';
  }

  get needsJson(): boolean {
    return this.needsBody && this.#endpoint.api !== 'unknown';
  }

  /** The fields that `finish` needs. */
  get paths(): string[] {
    const { api } = this.#endpoint;
    if (api === 'stored') return ['model', 'messages'];
    if (!generates(api)) return ['model'];
    const streaming = api === 'chat' || api === 'completions' ? ['stream', INCLUDE_USAGE] : [];
    return ['model', ...streaming, ...Object.values(DIALECTS[api]).flat()];
  }

  visit(walker: JsonWalker): void {
    const { path, type, start } = walker;
    this.#media.visit(walker);
    if (path.length === 0 && type === 'object') this.#inside = start + 1;
    if (path.length === 2 && path[0] === 'prompt' && typeof path[1] === 'number' && type !== 'literal')
      this.#prompts = path[1] + 1;
  }

  /** It changes the request where its stream would report no usage. `fields` is unset for a body that is not JSON. */
  finish(fields: RequestFields | undefined, size: number): Prompt {
    const model = fields?.value('model');
    // A lenient backend may take any path under that of its chat for a new call.
    const isNew = model !== undefined || fields?.get('messages') !== undefined;
    const api = this.#endpoint.api === 'stored' && isNew ? 'unknown' : this.#endpoint.api;
    const dialect = generates(api) ? DIALECTS[api] : undefined;
    return {
      api,
      models: [...this.#endpoint.models, ...(model === undefined ? [] : [model])],
      inputTokens: Math.ceil((size - this.#media.excess) / BYTES_PER_TOKEN),
      outputLimit: largest(fields, dialect?.limits),
      choices: (largest(fields, dialect?.choices) ?? 1) * (api === 'completions' ? this.#prompts : 1),
      reasons: dialect?.reasoning.some((path) => !NO_REASONING.includes(fields?.value(path) ?? 'none')) ?? false,
      hidesUsage: (api === 'chat' || api === 'completions') && fields !== undefined && this.#askForUsage(fields),
    };
  }

  /** Gives whether that took a change. Backends coerce `1` and even `"false"`, so whatever is not false may be a stream. */
  #askForUsage(fields: RequestFields): boolean {
    const [options, asked, inside] = [fields.get('stream_options'), fields.get(INCLUDE_USAGE), this.#inside];
    const isAsked = asked?.type === 'literal' && asked.text === 'true';
    const stream = fields.get('stream');
    const isPlain = stream === undefined || (stream.type === 'literal' && ['false', 'null', '0'].includes(stream.text));
    if (isAsked || isPlain || inside === undefined) return false;
    const request = this.#request;
    if (asked !== undefined) spliceBody(request, asked.start, asked.end, 'true');
    else if (options === undefined) spliceBody(request, inside, inside, `"stream_options":{${ASKING}},`);
    else if (!options.hasMembers) spliceBody(request, options.start, options.end, `{${ASKING}}`);
    else spliceBody(request, options.start + 1, options.start + 1, `${ASKING},`);
    // The chunk that the client did not ask for could not be taken out of a compressed stream.
    request.headers.set('Accept-Encoding', 'identity');
    return true;
  }
}
