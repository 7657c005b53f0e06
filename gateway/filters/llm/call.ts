import type { Cancellation } from '../../engine/cancellation.ts';
import type { Exchange, HopRecord } from '../../engine/exchange.ts';
import { causes } from '../../engine/failure.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Response } from '../../engine/response.ts';
import { type Answer, mapAnswer } from '../../engine/response.ts';
import { BYTES_PER_TOKEN, inputOf, NO_TOKENS, sumOf, type UsagePart } from './counts.ts';
import { MEDIA_BYTES } from './media.ts';
import type { Terms } from './prices.ts';
import type { Prompt } from './prompt.ts';
import { WatchedResponse } from './watched-response.ts';

const KEY = Symbol('LLM call');
/** A model that shows nothing for longer than this is taken to be reasoning, at that many tokens a millisecond. */
const USUAL_SILENCE_MS = 1000;
const REASONING_RATE = 0.1;
/** For an answer to begin, as long as the official SDKs wait. */
const PATIENCE_MS = 600_000;

export interface Usage extends Terms {
  readonly parts: readonly UsagePart[];
  /** Of the output. */
  readonly reasoning: number;
  /** Whether the backend gave no final count. */
  readonly estimated: boolean;
}

/** How the latest attempt differs from what the client sent. */
export interface Sent {
  readonly models: string[];
  readonly outputLimit: number | undefined;
  /** Whether its stream will report usage although the client did not ask for that. */
  hidesUsage: boolean;
}

/** One client request to an LLM API that a rate limit meters, over all of its hops. */
export class LlmCall {
  prompt: Prompt;
  /** Whether a descriptor that is no shadow meters it. */
  isEnforced = false;
  sent: Sent | undefined;
  /** Each gives the output limit that one reservation pays for, if those models answer. */
  readonly caps: ((models: readonly string[]) => number)[] = [];
  readonly #exchange: Exchange;
  readonly #allLingering: Set<WatchedResponse>;
  #latest: WatchedResponse | undefined;
  #hop: HopRecord | undefined;

  constructor(exchange: Exchange, prompt: Prompt, allLingering: Set<WatchedResponse>) {
    this.prompt = prompt;
    this.#exchange = exchange;
    this.#allLingering = allLingering;
    exchange.state.set(KEY, this);
  }

  static of(exchange: Exchange): LlmCall | undefined {
    return exchange.state.get(KEY) as LlmCall | undefined;
  }

  /** Set where the usage may still grow, although the exchange has ended. */
  get lingering(): Promise<void> | undefined {
    return this.#latest?.lingering;
  }

  /** Whether a provider got the call and was timed out or cut off, for which it charges all the same. */
  get wentUnanswered(): boolean {
    return this.#hop?.wentUnanswered ?? false;
  }

  /** A later hop may tell more of the call than the first did, as where an app hands it off to a provider. */
  revise(prompt: Prompt): void {
    const earlier = this.prompt;
    const tellsMore = earlier.kind === 'stored' || prompt.kind === 'generates';
    this.prompt = { ...(tellsMore ? prompt : earlier), models: [...earlier.models, ...prompt.models] };
  }

  /** Reads the answer to a hop's request, if that is a metered call. */
  static readonly watch: Filter = (request, next) => {
    const call = LlmCall.of(request.exchange);
    if (call === undefined || call.prompt.kind === 'stored') return next(request);
    const watched = call.#watch(request.signal);
    call.sent = undefined;
    request.signal = watched.signal;
    request.exchange.patience = PATIENCE_MS;
    return mapAnswer(next(request), (response) => watched.watch(response, call.sent?.hidesUsage ?? false));
  };

  /** For the last hop's response, which is another where a redirect has led past the descriptor. */
  watchLast(response: Response): Answer {
    if (this.#latest === undefined || this.#hop === this.#exchange.hops.at(-1)) return response;
    return this.#watch(this.#exchange.signal).watch(response, false);
  }

  /** Undefined where the call has cost nothing: it was not sent, or the backend answered with an error. */
  usage(): Usage | undefined {
    const watched = this.#latest;
    const { status = 200, cause } = watched?.response ?? {};
    const hasFailed = status > 299 && cause !== causes.cancelled;
    if (watched === undefined || (hasFailed && !this.wentUnanswered)) return undefined;
    const { reader, whole } = watched;
    const { report, model } = reader;
    const { kind, tiers, choices } = this.prompt;
    const asked = this.sent?.models ?? this.prompt.models;
    const { reasoning, parts } = report;
    const terms = {
      models: [...asked, ...report.earlierModels, ...(model === undefined ? [] : [model])],
      tiers,
      servedTiers: report.tiers,
      reasoning,
    };
    const [{ counts: own }] = parts;
    if (kind === 'embeds' && inputOf(own) === 0) Object.assign(own, { input: own.output, output: 0 });
    const hasEveryChoice = choices === 1 || !reader.countsOneChoice;
    const isWhole = kind === 'embeds' ? inputOf(own) > 0 : reader.hasWholeCount && hasEveryChoice;
    if (isWhole && !report.isDamaged && (whole || reader.finished)) return { ...terms, parts, estimated: false };
    const isBare = reader.outputTokens === 0 && !report.isDamaged;
    if (kind === 'free' || kind === 'upload' || (reader.failed && isBare)) return undefined;

    const known = sumOf(parts);
    const input = report.hasInput && !report.isDamaged ? 0 : Math.max(0, this.#estimateInput() - inputOf(known));
    const output = kind === 'embeds' || hasFailed ? 0 : Math.max(0, this.#estimateOutput(watched) - known.output);
    return { ...terms, parts: [...parts, { counts: { ...NO_TOKENS, input, output } }], estimated: true };
  }

  /** A body that is no JSON was not read, and so is only now known whole. */
  #estimateInput(): number {
    const { kind, inputTokens, fields } = this.prompt;
    if (fields !== undefined) return inputTokens;
    const perToken = kind === 'transcribes' ? MEDIA_BYTES : BYTES_PER_TOKEN;
    return Math.max(inputTokens, Math.ceil(this.#exchange.bytesReceived / perToken));
  }

  #estimateOutput({ reader, silence, received, whole }: WatchedResponse): number {
    const { kind, choices, reasons } = this.prompt;
    const isUnderstood = kind !== 'unknown' && reader.isUnderstood && (reader.outputTokens > 0 || !whole);
    const bytes = isUnderstood ? 0 : Math.max(reader.bytes, received);
    const seen = Math.max(reader.outputTokens, bytes / BYTES_PER_TOKEN);
    if (kind !== 'generates') return Math.ceil(seen);
    const outputLimit = this.sent?.outputLimit ?? this.prompt.outputLimit;
    const limit = outputLimit === undefined ? Number.POSITIVE_INFINITY : outputLimit * choices;
    const unseen =
      reasons && outputLimit !== undefined ? limit : Math.max(0, silence - USUAL_SILENCE_MS) * REASONING_RATE;
    return Math.ceil(Math.max(seen, Math.min(limit, seen + unseen)));
  }

  #watch(signal: Cancellation): WatchedResponse {
    const watched = new WatchedResponse(this.#allLingering);
    this.#latest = watched;
    this.#hop = this.#exchange.hops.at(-1);
    this.#exchange.hold(watched);
    signal.on(() => watched.leave());
    return watched;
  }
}
