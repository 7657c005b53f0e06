// The meter's side of an LLM call: what is reserved, what is refused, and what is charged in the end.

import type { LlmCost, RateLimitPolicy } from '../../config.ts';
import { localReply } from '../../engine/failure.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { renamer } from '../llm/attempt.ts';
import { LlmCall } from '../llm/call.ts';
import { NO_TOKENS } from '../llm/counts.ts';
import { Prices, type Terms } from '../llm/prices.ts';
import type { Prompt } from '../llm/prompt.ts';
import { llmCauses } from '../llm/refusals.ts';
import type { Demand } from './bucket.ts';
import { ANY_OVERDRAFT } from './bucket.ts';
import type { Cost, LateCost } from './cost.ts';

/** Reserved for a call that states no output limit. */
const ASSUMED_OUTPUT = 1024;
/**
 * The output limit that such a call is given under `Stop`. Providers refuse one above the model's own, and nearly all
 * allow this.
 */
const DEFAULT_CAP = 4096;

function promptOf({ exchange }: Request): Prompt | undefined {
  const prompt = LlmCall.of(exchange)?.prompt;
  return prompt?.kind === 'stored' || prompt?.kind === 'free' || prompt?.kind === 'upload' ? undefined : prompt;
}

/** Any of the rule's backends may answer, each under its own name for the model. */
function termsOf({ hop: { route } }: Request, { models, tiers }: Prompt): Terms {
  const backends = route.config.rules[route.ruleIndex]?.backends ?? [];
  const isRenamed = backends.some((backend) => backend.models !== undefined);
  return { tiers, models: isRenamed ? backends.flatMap((backend) => models.map(renamer(backend))) : models };
}

/** A `Reservation`, as far as an output cap needs it. */
interface Lowerable extends Demand {
  readonly descriptor: { readonly cost: Cost };
  lower(cost: number): void;
}

export class TokenCost implements Cost {
  readonly late: LateCost;
  readonly #config: LlmCost;
  readonly #prices: Prices;
  readonly #stops: boolean;

  constructor(config: LlmCost, { onExhausted, shadow }: RateLimitPolicy) {
    const prices = new Prices(config.prices);
    this.#config = config;
    this.#prices = prices;
    this.#stops = onExhausted === 'Stop' && !shadow;
    this.late = {
      meters: 'llm',
      jsonPath: undefined,
      fromHop: undefined,
      total({ exchange }, _hopValue, _aborted, reserved) {
        const usage = LlmCall.of(exchange)?.usage();
        if (usage === undefined) return 0;
        let cost = 0;
        for (const { counts, model, servedTiers = usage.servedTiers } of usage.parts) {
          const models = model === undefined ? usage.models : [model];
          cost += prices.cost(counts, { models, tiers: usage.tiers, servedTiers });
        }
        return Math.max(Number(cost.toPrecision(15)), usage.estimated ? reserved : 0);
      },
    };
  }

  early(request: Request): number {
    const prompt = promptOf(request);
    if (prompt === undefined) return 0;
    const { reserve, defaultOutputLimit = this.#stops ? DEFAULT_CAP : ASSUMED_OUTPUT } = this.#config;
    const wanted = reserve ?? this.#costOf(request, prompt, prompt.outputLimit ?? defaultOutputLimit);
    return this.#stops ? Math.max(wanted, this.#costOf(request, prompt, prompt.leastOutput)) : wanted;
  }

  /**
   * Output that is assumed or can be capped is reserved, but cannot refuse this call. Fetching a stored response is
   * never refused.
   */
  overdraft(request: Request, cost: number): number {
    if (LlmCall.of(request.exchange)?.prompt.kind === 'stored') return ANY_OVERDRAFT;
    const prompt = promptOf(request);
    if (prompt === undefined || (this.#config.reserve !== undefined && !this.#stops)) return 0;
    const needed = this.#costOf(request, prompt, this.#stops ? prompt.leastOutput : (prompt.outputLimit ?? 0));
    return Math.max(0, cost - Math.max(1, needed));
  }

  /** The reply to a call that would be charged later, or at a price that the policy does not state. */
  refusal(request: Request, prompt: Prompt): Response | undefined {
    if (prompt.kind === 'deferred')
      return localReply(
        llmCauses.deferred,
        'Batches and background work are refused, as their tokens cannot be counted',
      );
    if (prompt.kind === 'unknown' && this.#stops)
      return localReply(llmCauses.uncapped, 'The budget here is a hard cap, and this API has no known output limit');
    const tier = this.#prices.unpricedTier(termsOf(request, prompt));
    if (tier === undefined) return undefined;
    return localReply(llmCauses.unpricedTier, `The tier ${JSON.stringify(tier)} has no price here for this model`);
  }

  /**
   * Under `Stop`, caps an admitted call's output at what its buckets had left. Each was charged the full request first,
   * into debt if need be, so that no other call could take the same tokens, and is now refunded what the cap makes
   * unusable.
   */
  static cap(reservations: readonly Lowerable[], request: Request): void {
    const [call, prompt] = [LlmCall.of(request.exchange), promptOf(request)];
    if (call === undefined || prompt?.kind !== 'generates') return;
    const stopping = reservations.flatMap((reservation) => {
      const { cost } = reservation.descriptor;
      return cost instanceof TokenCost && cost.#stops && reservation.taken ? { reservation, cost } : [];
    });
    const terms = termsOf(request, prompt);
    const limits = stopping.map(({ reservation: { cost: taken, limit, spent = 0 }, cost }) =>
      cost.#limitFor(Math.min(taken, limit.burst - spent), prompt, terms),
    );
    const limit = Math.max(prompt.leastOutput, Math.min(...limits));
    for (const { reservation, cost } of stopping) {
      reservation.lower(cost.#costOf(request, prompt, limit));
      // A later hop may route to a more expensive model, and must then lower the cap.
      call.caps.push((models) => Math.min(limit, cost.#limitFor(reservation.cost, prompt, { ...terms, models })));
    }
  }

  #limitFor(amount: number, { inputTokens, choices, outputLimit, leastOutput }: Prompt, terms: Terms): number {
    const paidFor = Math.floor(this.#prices.outputFor(amount, inputTokens, terms) / choices);
    const { reserve, defaultOutputLimit } = this.#config;
    const unstated = defaultOutputLimit ?? (reserve !== undefined && Number.isFinite(paidFor) ? paidFor : DEFAULT_CAP);
    return Math.min(paidFor, outputLimit ?? Math.max(unstated, leastOutput));
  }

  #costOf(request: Request, prompt: Prompt, outputLimit: number): number {
    const output = prompt.kind === 'generates' ? outputLimit * prompt.choices : 0;
    return this.#prices.cost({ ...NO_TOKENS, input: prompt.inputTokens, output }, termsOf(request, prompt));
  }
}
