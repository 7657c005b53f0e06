import type { Entrant } from '../services/memory/pressure.ts';

/** A client with more requests than this under way lets others go first. */
const MODEST = 16;

/** Who goes first: a modest client's request, then a connection's only one, then the rest. */
export type Rank = 0 | 1 | 2;

function change<Key>(counts: Map<Key, number>, key: Key, by: number): number {
  const count = (counts.get(key) ?? 0) + by;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
  return count;
}

/** Ranks requests that may have to wait, so that a flood waits behind those who ask for little. */
export class Precedence {
  readonly #byAddress = new Map<string, number>();
  readonly #byConnection = new Map<object, number>();

  /** The request counts against its client until it ends. */
  rank(entrant: Entrant): Rank {
    const { clientAddress, connection } = entrant;
    const ofAddress = change(this.#byAddress, clientAddress, 1);
    const ofConnection = change(this.#byConnection, connection, 1);
    entrant.onEnd(() => {
      change(this.#byAddress, clientAddress, -1);
      change(this.#byConnection, connection, -1);
    });
    return ofAddress <= MODEST ? 0 : ofConnection === 1 ? 1 : 2;
  }
}

/** Of a queue's `places`, those that are open to a rank. A flood cannot take the last ones. */
export function placesFor(rank: Rank, places: number): number {
  return (places * (10 - rank)) / 10;
}
