import type { Spending } from '../bucket.ts';
import { SLOT_LIFE_MS, type SlotReport, slotsAfter } from './slots.ts';

interface Holders {
  readonly id: string;
  readonly key: string;
  readonly counts: Map<number, { count: number; until: number }>;
}

/** Drops the holders that have stopped reporting, and gives what the others hold. */
function total({ counts }: Holders, now: number): number {
  let sum = 0;
  for (const [holder, { count, until }] of counts) {
    if (until > now) sum += count;
    else counts.delete(holder);
  }
  return sum;
}

/** Which of a pod's processes hold slots. There is an entry for each bucket with a request in flight. */
export class MemorySlots {
  readonly #buckets = new Map<string, Holders>();
  #sweptAt = 0;

  report({ id, key, holder, held, wanted, limit }: SlotReport, now: number): number {
    if (Math.abs(now - this.#sweptAt) > SLOT_LIFE_MS) this.#sweep(now);
    const name = `${id} ${key}`;
    const holders = this.#buckets.get(name) ?? { id, key, counts: new Map() };
    holders.counts.delete(holder);
    const others = total(holders, now);
    const count = slotsAfter(held, wanted, limit - others);
    if (count > 0) holders.counts.set(holder, { count, until: now + SLOT_LIFE_MS });
    if (holders.counts.size > 0) this.#buckets.set(name, holders);
    else this.#buckets.delete(name);
    return others;
  }

  *held(id: string, now: number): Generator<Spending> {
    for (const holders of this.#buckets.values())
      if (holders.id === id) yield { key: holders.key, spent: total(holders, now) };
  }

  /** Only a worker that died leaves anything to sweep. */
  #sweep(now: number): void {
    this.#sweptAt = now;
    for (const [name, holders] of this.#buckets) if (total(holders, now) === 0) this.#buckets.delete(name);
  }
}
