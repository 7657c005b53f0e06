import type { LlmPrice } from '../../../config.ts';
import { type Counts, inputOf } from './counts.ts';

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

function costAt(price: LlmPrice, { input, cachedInput, cacheWrite, output }: Counts): number {
  return input * price.input + cachedInput * price.cachedInput + cacheWrite * price.cacheWrite + output * price.output;
}

/** Gives what tokens cost under the dearest of the models named. With no name, or one that no row matches, any row may apply. */
export function compilePrices(prices: readonly LlmPrice[]): (counts: Counts, models: readonly string[]) => number {
  if (prices.length === 0) return (counts) => inputOf(counts) + counts.output;
  const rows = prices.map((price) => ({ price, parts: price.model.split('*') }));
  const rowOf = (model: string): LlmPrice | undefined =>
    // Gemini names a model with or without its collection.
    rows.find(({ parts }) => matches(parts, model) || matches(parts, model.replace(/^models\//, '')))?.price;
  return (counts, models) => {
    const named = models.map(rowOf);
    const possible = named.length > 0 && named.every((price) => price !== undefined) ? named : prices;
    // Fractions are kept, as a token may cost a millionth, but not the noise of binary arithmetic.
    return Number(Math.max(...possible.map((price) => costAt(price, counts))).toPrecision(15));
  };
}
