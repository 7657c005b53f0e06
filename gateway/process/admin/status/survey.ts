import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { BucketUsage, UsageQuery, UsageReport } from '../../../config.ts';
import { LAPSE_MS } from '../../../services/telemetry/recorder/live-status.ts';

const MAX_QUERIES = 200;
/** A listing walks all of a descriptor's buckets, and in Redis all keys. So a survey rests 20 times as long as it took. */
const REST_FACTOR = 20;
const LEAST_REST_MS = 500;

type Ask = (query: UsageQuery) => Promise<UsageReport>;

export interface SurveyResult {
  /** Epoch milliseconds. */
  at: number;
  /** Unset where the store did not answer. The error is not kept, as it may name where Redis is and how to sign in. */
  buckets: BucketUsage[] | undefined;
}

/**
 * Reads buckets in the background, so that the page never waits for Redis. Findings are kept by query, so open pages
 * share the work, and what one asks for takes nothing from another.
 */
export class BucketSurvey {
  readonly #ask: Ask;
  readonly #findings = new LRUCache<string, SurveyResult>({
    max: MAX_QUERIES,
    ttl: LAPSE_MS,
    ttlAutopurge: true,
    updateAgeOnGet: true,
  });
  readonly #wanted = new LRUCache<string, UsageQuery>({ max: MAX_QUERIES });
  #restsUntil = 0;
  #lastWorked = 0;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  /** The latest finding, if there is one yet. The query is part of the next survey, which starts when it is due. */
  latest(query: UsageQuery): SurveyResult | undefined {
    const name = JSON.stringify(query);
    this.#wanted.set(name, query);
    if (performance.now() >= this.#restsUntil) void this.#survey();
    return this.#findings.get(name);
  }

  async #survey(): Promise<void> {
    this.#restsUntil = Number.POSITIVE_INFINITY;
    // Lets the poll that started this name the rest of its queries.
    await nextTurn();
    const wanted = [...this.#wanted];
    this.#wanted.clear();
    let worked = 0;
    for (const [name, query] of wanted) {
      const startedAt = performance.now();
      const report = await this.#ask(query).catch(() => undefined);
      if (report !== undefined) worked += performance.now() - startedAt;
      this.#findings.set(name, { at: Date.now(), buckets: report?.buckets });
      // Buckets in memory are read without a wait, and traffic gets its turn between queries.
      await nextTurn();
    }
    // The quicker of the last two, so that one stall does not freeze the figures for minutes.
    this.#restsUntil = performance.now() + Math.max(LEAST_REST_MS, REST_FACTOR * Math.min(worked, this.#lastWorked));
    this.#lastWorked = worked;
  }
}
