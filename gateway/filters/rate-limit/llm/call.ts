import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Exchange, HopRecord } from '../../../engine/exchange.ts';
import { causes } from '../../../engine/failure.ts';
import { type Answer, type Handler, mapAnswer } from '../../../engine/filter.ts';
import type { Request, Response } from '../../../engine/message.ts';
import { BYTES_PER_TOKEN, type Counts, countsOf, inputOf } from './counts.ts';
import { generates, type Prompt } from './prompt.ts';
import { WatchedResponse } from './watched-response.ts';

/** A model that shows nothing for longer than this is taken to be reasoning, at that many tokens a millisecond. */
const USUAL_SILENCE_MS = 1000;
const REASONING_RATE = 0.1;

export interface Usage {
  readonly counts: Counts;
  /** All that the URL, the body and the response name, the response's last. */
  readonly models: string[];
  /** Whether the backend gave no final count. */
  readonly estimated: boolean;
}

/** One client request to an LLM API, over all of its hops. */
export class LlmCall {
  prompt: Prompt;
  /** Of the present hop. */
  hidesUsage = false;
  readonly #allLingering: Set<WatchedResponse>;
  #latest: WatchedResponse | undefined;
  #hop: HopRecord | undefined;

  constructor(prompt: Prompt, allLingering: Set<WatchedResponse>) {
    this.prompt = prompt;
    this.#allLingering = allLingering;
  }

  /** Set where the usage may still grow, although the exchange has ended. */
  get lingering(): Promise<void> | undefined {
    return this.#latest?.lingering;
  }

  /** A later hop may tell more of the call than the first did, as where an app hands it off to a provider. */
  revise(prompt: Prompt): void {
    const earlier = this.prompt;
    const tellsMore = earlier.api === 'stored' || (generates(prompt.api) && !generates(earlier.api));
    this.prompt = { ...(tellsMore ? prompt : earlier), models: [...earlier.models, ...prompt.models] };
  }

  send(request: Request, next: Handler): Answer {
    if (this.prompt.api === 'stored') return next(request);
    const { hidesUsage } = this;
    const watched = this.#watch(request.exchange, request.signal);
    request.signal = watched.signal;
    return mapAnswer(next(request), (response) => watched.watch(response, hidesUsage));
  }

  /** For the last hop's response, which is another where a redirect has led past the descriptor. */
  watchLast(exchange: Exchange, response: Response): Answer {
    if (this.#latest === undefined || this.#hop === exchange.hops.at(-1)) return response;
    return this.#watch(exchange, exchange.signal).watch(response, false);
  }

  /** Undefined where the call has cost nothing: it was not sent, or the backend answered with an error. */
  usage(): Usage | undefined {
    const watched = this.#latest;
    const { status = 200, cause } = watched?.response ?? {};
    if (watched === undefined || (status > 299 && cause !== causes.cancelled)) return undefined;
    const { reader, whole } = watched;
    const { api, models: asked } = this.prompt;
    const models = reader.model === undefined ? asked : [...asked, reader.model];
    const counts = countsOf(reader.reported);
    if (api === 'embeddings' && inputOf(counts) === 0) Object.assign(counts, { input: counts.output, output: 0 });
    if (reader.isCounted && (whole || reader.finished)) return { counts, models, estimated: false };
    if (api === 'incidental' || (reader.failed && reader.outputTokens === 0)) return undefined;
    if (inputOf(counts) === 0) counts.input = this.prompt.inputTokens;
    if (api !== 'embeddings') counts.output = Math.max(counts.output, this.#estimateOutput(watched));
    return { counts, models, estimated: true };
  }

  #estimateOutput({ reader, silence }: WatchedResponse): number {
    const { api, outputLimit, choices, reasons } = this.prompt;
    if (!generates(api)) return Math.ceil(reader.outputTokens);
    const limit = outputLimit === undefined ? Number.POSITIVE_INFINITY : outputLimit * choices;
    const seen = reader.outputTokens + reader.unreadBytes / BYTES_PER_TOKEN;
    const unseen =
      reasons && outputLimit !== undefined ? limit : Math.max(0, silence - USUAL_SILENCE_MS) * REASONING_RATE;
    return Math.ceil(Math.max(seen, Math.min(limit, seen + unseen)));
  }

  #watch(exchange: Exchange, signal: Cancellation): WatchedResponse {
    const watched = new WatchedResponse(this.#allLingering);
    this.#latest = watched;
    this.#hop = exchange.hops.at(-1);
    exchange.hold(watched);
    signal.on(() => watched.leave());
    return watched;
  }
}
