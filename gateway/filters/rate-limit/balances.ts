import type { Spending } from './bucket.ts';

export const MAX_LISTED = 100;

/** A store as `hopgate usage` sees it. These reject where the store fails. */
export interface BalanceStore {
  /** With a key, that bucket unless it is full. With none, the buckets that have spent most. */
  spending(id: string, ofSlots: boolean, key?: string): Promise<Spending[]>;
  reset(id: string, key: string): Promise<void>;
}

function totalOf({ spent, drawn = 0 }: Spending): number {
  return spent + drawn;
}

/** Keeps the largest of any number of spenders, each key once. */
export class TopSpenders {
  #kept = new Map<string, Spending>();
  #least = 0;

  add(spending: Spending): void {
    if (totalOf(spending) <= this.#least) return;
    if (this.#kept.set(spending.key, spending).size < 2 * MAX_LISTED) return;
    const top = this.list();
    this.#kept = new Map(top.map((each) => [each.key, each]));
    this.#least = totalOf(top.at(-1) as Spending);
  }

  list(): Spending[] {
    return [...this.#kept.values()].sort((a, b) => totalOf(b) - totalOf(a)).slice(0, MAX_LISTED);
  }
}
