import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { WorkerLink } from '../../services/services.ts';
import { covers, MAX_RECENT_PURGES, markNow, type Notice, type Purge, type Purgeable } from './purge.ts';
import { Siblings } from './siblings.ts';
import type { Tier } from './storage/tier.ts';
import { within } from './waiting.ts';

const PURGE_TIMEOUT_MS = 5000;
const INVALIDATION_TIMEOUT_MS = 500;
const MAX_RECENT_BYTES = 4 << 20;

/** Sends purges to the tiers and the other workers, and tells a fetch whether a purge has covered it since it began. */
export class Purges {
  /** Set after construction, as the Redis tier needs this object. */
  tiers: readonly Tier[] = [];
  readonly #siblings: Siblings;
  /** Keyed by their JSON, so that many writes to one URL make one purge. */
  readonly #recent = new LRUCache<string, { purge: Purge; mark: number }>({
    maxSize: MAX_RECENT_BYTES,
    sizeCalculation: (_purge, json) => 2 * json.length + Math.ceil(MAX_RECENT_BYTES / MAX_RECENT_PURGES / 2),
    dispose: ({ mark }, _json, why) => {
      if (why === 'evict') this.#forgottenTo = mark;
    },
  });
  #forgottenTo = 0;
  /** A notice may come from both a worker and Redis. The second must not remove what was fetched since the first. */
  readonly #seen = new LRUCache<string, true>({ maxSize: 5 * MAX_RECENT_PURGES, sizeCalculation: () => 1 });

  constructor(workers: WorkerLink | undefined) {
    this.#siblings = new Siblings(workers, (notice) => this.#apply(notice));
  }

  /** Whether a purge since `mark` covers the entry, or may. */
  since(mark: number, entry: Purgeable): boolean {
    for (const recent of this.#recent.values()) {
      if (recent.mark < mark) return false;
      if (covers(recent.purge, entry)) return true;
    }
    return this.#forgottenTo >= mark;
  }

  /** The number of objects that it covered in this pod and in the fleet's tier. Rejects unless all confirm it in time. */
  async purge(purge: Purge): Promise<number> {
    const notice = { id: randomUUID(), purge };
    const applying = this.#apply(notice, PURGE_TIMEOUT_MS);
    applying.catch(() => {});
    const inFleet = await this.#publish(notice, PURGE_TIMEOUT_MS);
    const [here, inSiblings] = await Promise.all([applying, this.#siblings.ask(notice)]);
    const serials = Float64Array.from(here.concat(inFleet, inSiblings)).sort();
    return serials.filter((serial, at) => serial !== serials[at - 1]).length;
  }

  /** Purges a URL after an unsafe request, which does not wait for that. A tier retries, and counts its failures. */
  invalidate(purge: Purge): void {
    const notice = { id: randomUUID(), purge };
    this.receive(notice);
    this.#publish(notice, INVALIDATION_TIMEOUT_MS).then(
      () => this.#siblings.tell(notice),
      () => {},
    );
  }

  /** Applies a purge order from the config, which every process reads, now and whenever it starts. */
  applyOrder(id: string, purge: Purge): void {
    const notice = { id, purge, once: true };
    this.receive(notice);
    this.#inTiers(notice, true).catch(() => {});
  }

  /** Applies a purge to this process and its disk, but not to Redis. */
  receive(notice: Notice): void {
    this.#apply(notice).catch(() => {});
  }

  /** Siblings are told after the fleet's tier, from which they could otherwise read the entry back. */
  async #publish(notice: Notice, timeout: number): Promise<number[]> {
    try {
      return await this.#inTiers(notice, true, timeout);
    } catch (error) {
      // With a new id, so that the workers apply the purge again once Redis has logged it.
      this.#siblings.tell({ id: randomUUID(), purge: notice.purge });
      throw error;
    }
  }

  async #apply(notice: Notice, timeout?: number): Promise<number[]> {
    if (this.#seen.has(notice.id)) return [];
    this.#seen.set(notice.id, true);
    // A copy, whose strings do not keep a whole request's head alive.
    const json = JSON.stringify(notice.purge);
    const purge: Purge = JSON.parse(json);
    this.#recent.set(json, { purge, mark: markNow() });
    return this.#inTiers({ ...notice, purge }, false, timeout);
  }

  async #inTiers(notice: Notice, ofFleet: boolean, timeout?: number): Promise<number[]> {
    const tiers = this.tiers.filter(({ scope }) => (scope === 'fleet') === ofFleet);
    const confirmations = tiers.map(async (tier) => {
      const covered = tier.purge(notice);
      if (timeout === undefined || !(covered instanceof Promise)) return covered;
      return within(covered, timeout).catch((cause) => Promise.reject(new Error(tier.purgeFailure, { cause })));
    });
    return ([] as number[]).concat(...(await Promise.all(confirmations)));
  }
}
