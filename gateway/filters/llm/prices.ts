import type { LlmPrice } from '../../config.ts';
import { type Counts, inputOf, NO_TOKENS } from './counts.ts';
import type { TierKind, Tiers } from './tiers.ts';

/** A pattern's literal parts, between which anything may stand. */
function matches(parts: readonly string[], model: string): boolean {
  const [first = '', last = ''] = [parts[0], parts.at(-1)];
  if (parts.length === 1) return model === first;
  if (!model.startsWith(first)) return false;
  let at = first.length;
  for (const part of parts.slice(1, -1)) {
    at = model.indexOf(part, at);
    if (at === -1) return false;
    at += part.length;
  }
  return model.length - last.length >= at && model.endsWith(last);
}

/** With the tiers that were asked for, and those that the backend says it has used. */
export interface Terms {
  readonly models: readonly string[];
  readonly tiers: readonly [TierKind, string][];
  readonly servedTiers?: Tiers;
}

function costAt(price: LlmPrice, { input, cachedInput, cacheWrite, cacheWrite1h, output }: Counts): number {
  const cache = cachedInput * price.cachedInput + cacheWrite * price.cacheWrite + cacheWrite1h * price.cacheWrite1h;
  return input * price.input + cache + output * price.output;
}

/** A tier that the row does not state can only be the provider's choice, and costs as much as the dearest that it does. */
function factorAt({ tiers: stated = {} }: LlmPrice, { tiers, servedTiers = {} }: Terms): number {
  const factorOf = (tier: string): number =>
    Object.hasOwn(stated, tier) ? (stated[tier] as number) : Math.max(1, ...Object.values(stated));
  const factors: Partial<Record<string, number>> = {};
  for (const [kind, tier] of tiers) factors[kind] = Math.max(factors[kind] ?? 0, factorOf(tier));
  for (const [kind, tier] of Object.entries(servedTiers))
    if (tier !== undefined) factors[kind] = tier === '' ? 1 : factorOf(tier);
  return Object.values(factors).reduce((product: number, factor = 1) => product * factor, 1);
}

/** A policy's prices. With none, every token costs 1. */
export class Prices {
  readonly #prices: readonly LlmPrice[];
  readonly #rows: { price: LlmPrice; parts: string[] }[];

  constructor(prices: readonly LlmPrice[]) {
    this.#prices = prices;
    this.#rows = prices.map((price) => ({ price, parts: price.model.split('*') }));
  }

  /** Under the dearest of the models named. */
  cost(counts: Counts, terms: Terms): number {
    if (this.#prices.length === 0) return inputOf(counts) + counts.output;
    const costs = this.#possible(terms.models).map((price) => costAt(price, counts) * factorAt(price, terms));
    // Fractions are kept, as a token may cost a millionth, but not the noise of binary arithmetic.
    return Number(Math.max(...costs).toPrecision(15));
  }

  /** How many tokens of output that amount pays for, beside the input. */
  outputFor(amount: number, input: number, terms: Terms): number {
    const each = this.cost({ ...NO_TOKENS, output: 1 }, terms);
    const left = amount - this.cost({ ...NO_TOKENS, input }, terms);
    return each === 0 ? Number.POSITIVE_INFINITY : Math.floor(left / each + 1e-6);
  }

  /** A tier that is asked for and has no price. */
  unpricedTier({ models, tiers }: Terms): string | undefined {
    const rows = tiers.length === 0 ? [] : this.#possible(models);
    return tiers.find(([, tier]) => rows.some((row) => !Object.hasOwn(row.tiers ?? {}, tier)))?.[1];
  }

  /** With no name, or one that no row matches, any row may apply. */
  #possible(models: readonly string[]): readonly LlmPrice[] {
    // Gemini names a model with or without its collection.
    const named = models.map(
      (model) =>
        this.#rows.find(({ parts }) => matches(parts, model) || matches(parts, model.replace(/^models\//, '')))?.price,
    );
    return named.length > 0 && named.every((price) => price !== undefined) ? named : this.#prices;
  }
}
