import type { Handler } from '../engine/filter.ts';

export interface Share {
  weight: number;
  handler: Handler;
}

/**
 * Smooth weighted round robin over one or more positive weights. Unlike a random draw it keeps the proportions over a
 * few requests too, and it spreads a small share evenly among the others.
 */
export function takeTurns<Item extends { weight: number }>(items: readonly Item[]): () => Item {
  const total = items.reduce((sum, { weight }) => sum + weight, 0);
  const accounts = items.map((item) => ({ item, weight: item.weight, credit: 0 }));
  return () => {
    for (const account of accounts) account.credit += account.weight;
    const richest = accounts.reduce((best, account) => (account.credit > best.credit ? account : best));
    richest.credit -= total;
    return richest.item;
  };
}

export function splitByWeight(shares: Share[]): Handler {
  if (shares.length === 1) return (shares[0] as Share).handler;
  const next = takeTurns(shares);
  return (request) => next().handler(request);
}
