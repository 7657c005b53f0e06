import type { Exchange } from '../../engine/exchange.ts';
import type { Request } from '../../engine/request.ts';
import { type Cell, type Family, type Metrics, OVERFLOW } from '../../services/telemetry/metrics.ts';
import { LlmCall } from './call.ts';
import { inputOf, sumOf } from './counts.ts';
import type { Prompt } from './prompt.ts';
import type { WatchedResponse } from './watched-response.ts';

const MAX_MODEL_LENGTH = 128;
/** Clients choose models, and some backends answer to any name. Further ones are counted together. */
const MAX_MODELS = 50;
const TYPES = {
  input: 'input',
  cachedInput: 'cached_input',
  cacheWrite: 'cache_write',
  cacheWrite1h: 'cache_write',
  output: 'output',
} as const;

function printable(model = ''): string {
  return model.slice(0, MAX_MODEL_LENGTH).replace(/[^!-~]/g, '_');
}

/** A process's LLM calls, and what its logs, spans and metrics say of them. */
export class LlmCalls {
  readonly #lingering = new Set<WatchedResponse>();
  readonly #models = new Set<string>();
  readonly #tokens: Family<Cell>;
  readonly #calls: Family<Cell>;

  constructor(metrics: Metrics) {
    this.#tokens = metrics.counter('hopgate_llm_tokens_total', 'LLM tokens, each under one type.', ['model', 'type']);
    this.#calls = metrics.counter('hopgate_llm_calls_total', 'LLM calls, by where their counts came from.', [
      'model',
      'usage',
    ]);
  }

  /** For each hop whose request has been read. */
  begin({ exchange }: Request, prompt: Prompt): LlmCall {
    const earlier = LlmCall.of(exchange);
    earlier?.revise(prompt);
    if (earlier !== undefined) return earlier;
    const call = new LlmCall(exchange, prompt, this.#lingering);
    exchange.onEnd(() => {
      if (call.lingering === undefined) return this.#report(exchange, call);
      exchange.pendingWork = Promise.allSettled([
        exchange.pendingWork,
        call.lingering.then(() => this.#report(exchange, call)),
      ]);
    });
    return call;
  }

  stopLingering(): void {
    for (const { signal } of this.#lingering) signal.cancel();
  }

  #report(exchange: Exchange, call: LlmCall): void {
    const { api, kind, models, outputLimit } = call.prompt;
    const span = exchange.activeSpan;
    if (span !== undefined && api !== undefined) {
      const operation = kind === 'embeds' ? 'embeddings' : kind === 'generates' ? api.operation : undefined;
      const limit = call.sent?.outputLimit ?? outputLimit;
      span.set('gen_ai.provider.name', api.provider.name);
      if (operation !== undefined) span.set('gen_ai.operation.name', operation);
      if (models.length > 0) span.set('gen_ai.request.model', printable(models.at(-1)));
      if (limit !== undefined) span.set('gen_ai.request.max_tokens', limit);
    }
    const usage = call.usage();
    if (usage === undefined) return;
    const { estimated } = usage;
    const counts = sumOf(usage.parts);
    const model = printable(usage.models.at(-1));
    const llm = {
      model,
      input_tokens: inputOf(counts),
      cached_input_tokens: counts.cachedInput,
      cache_write_tokens: counts.cacheWrite + counts.cacheWrite1h,
      output_tokens: counts.output,
      estimated,
    };
    exchange.logFields = { ...exchange.logFields, llm };
    span?.set('gen_ai.response.model', model);
    span?.set('gen_ai.usage.input_tokens', llm.input_tokens);
    span?.set('gen_ai.usage.cache_read.input_tokens', counts.cachedInput);
    span?.set('gen_ai.usage.cache_write.input_tokens', llm.cache_write_tokens);
    span?.set('gen_ai.usage.reasoning.output_tokens', usage.reasoning);
    span?.set('gen_ai.usage.output_tokens', counts.output);
    span?.set('hopgate.llm.estimated', estimated);

    // A name is worth a label once a backend has counted tokens for it.
    if (!estimated && this.#models.size < MAX_MODELS) this.#models.add(model);
    const label = this.#models.has(model) ? model : OVERFLOW;
    this.#calls.series(label, estimated ? 'estimated' : 'reported').value++;
    for (const [count, type] of Object.entries(TYPES))
      this.#tokens.series(label, type).value += counts[count as keyof typeof TYPES];
  }
}
