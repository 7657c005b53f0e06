import { getHeapStatistics } from 'node:v8';
import { type Holder, Tally } from '../../engine/holding.ts';
import { trimAllocator } from '../../services/memory/allocator.ts';
import { WORKER_BASE_BYTES } from '../../services/memory/budget.ts';
import { collectAll } from '../../services/memory/garbage.ts';
import type { Metrics } from '../../services/telemetry/metrics.ts';
import { EmptyHeap } from './empty-heap.ts';
import { Rest } from './rest.ts';
import { isStalled, type Seen } from './shares.ts';
import { SocketWatch, tallyWires } from './sockets.ts';
import { headroom, LEAST_ROOM, type Reading } from './triggers.ts';

/** Node's own code and data, and the young generation at its largest. */
const OUTSIDE_OLD_HEAP_BYTES = 80 * 1024 * 1024;
/**
 * Garbage may take the `most` part of the memory that is free, and is not worth a collection below the `least` part of
 * the budget. Where a collection would avert the first cut for a while, far less is worth one, and it waits for no rest.
 */
const Garbage = { most: 1 / 4, least: 1 / 32, beforeCut: 1 / 256 };
/** Closed sockets cannot be cut, and may be other programs'. So they can shrink buffers, which stops more from being left. */
const MOST_ORPHANED = 0.5;

/** Where a process's memory goes. */
export interface Monitored {
  holders(visit: (holder: Holder) => void): void;
  cacheBytes(): number;
}

/** False where there is no collector. */
function freeGarbage(shrinks: boolean): boolean {
  if (!collectAll(shrinks)) return false;
  trimAllocator();
  return true;
}

/** Measures one process's memory, and finds who holds it. Each holder is asked anew every time, so no count can drift. */
export class MemoryMonitor {
  readonly #budget: number;
  readonly #monitored: Monitored;
  readonly #sockets = new SocketWatch();
  #tally = new Tally();
  #last: Reading;
  /** What is neither traffic nor cache: code, config, buckets, users' filters. */
  #base = WORKER_BASE_BYTES;
  /** The same by resident memory, and so with what the allocator cannot give back. */
  #settled = WORKER_BASE_BYTES;
  readonly #emptyHeap: EmptyHeap;
  readonly #collectionRest = new Rest(3);

  constructor(budget: number, monitored: Monitored, metrics: Metrics) {
    this.#budget = budget;
    this.#monitored = monitored;
    this.#emptyHeap = new EmptyHeap(budget);
    this.#last = { budget, room: budget, traffic: 0, resident: 0 };
    metrics.gauge('hopgate_memory_budget_bytes', 'Memory that the worker may use.', () => budget);
    metrics.labelledGauge('hopgate_memory_bytes', 'Memory, by what holds it.', 'holder', () => {
      const { awaited: _, unheard: __, ...holders } = this.#tally;
      return { ...holders, cache: monitored.cacheBytes(), base: this.#base };
    });
  }

  /** Whether the kernel may have taken on much since the last survey, which it does with no event in this process. */
  get hasSurged(): boolean {
    return this.#sockets.hasSurged(this.#last.room);
  }

  survey(tick: number, isCutting: boolean): { reading: Reading; seen: Seen[] } {
    const budget = this.#budget;
    const last = this.#last;
    this.#sockets.update(last.room);
    const tally = new Tally();
    const seen: Seen[] = [];
    this.#monitored.holders((holder) => {
      const { total, awaited, unheard } = tally;
      holder.tally(tally);
      seen.push({
        holder,
        bytes: tally.total - total,
        unheard: tally.unheard - unheard,
        isStalled: isStalled(holder, tally.awaited - awaited, tick),
      });
    });
    const wires = tallyWires();
    tally.connections = Math.max(tally.connections, wires.connections);
    tally.writes = Math.max(tally.writes, wires.writes);
    tally.sockets = wires.sockets + Math.min(this.#sockets.orphaned, MOST_ORPHANED * last.room);
    this.#tally = tally;
    const cache = this.#monitored.cacheBytes();
    this.#collect(cache, this.#emptyHeap.isDue(tally.total, tick), isCutting);
    const room = Math.max(budget - this.#base - cache, LEAST_ROOM * budget);
    this.#last = { budget, room, traffic: tally.total, resident: process.memoryUsage.rss() + tally.sockets };
    return { reading: this.#last, seen };
  }

  /**
   * Neither V8 nor the allocator knows of the budget, so garbage is collected here once it takes too much of what is free.
   * Only a collection tells the base from garbage. Between two, the lowest reading is the nearest.
   */
  #collect(cache: number, shrinks: boolean, isCutting: boolean): void {
    const { total, sockets } = this.#tally;
    const resident = process.memoryUsage.rss();
    const uncounted = (bytes: number): number => Math.max(WORKER_BASE_BYTES, bytes - cache - (total - sockets));
    this.#base = Math.min(this.#base, uncounted(this.#liveBytes()));
    this.#settled = Math.min(this.#settled, uncounted(resident));
    const bearable = Math.max(Garbage.most * (this.#budget - resident - sockets), Garbage.least * this.#budget);
    const garbage = uncounted(resident) - this.#settled;
    const cutsAt = (bytes: number): boolean =>
      headroom('cut_over_share', { ...this.#last, traffic: total, resident: bytes + sockets }) <= 0;
    const avertsCut = garbage >= Garbage.beforeCut * this.#budget && cutsAt(resident) && !cutsAt(resident - garbage);
    const isDue = garbage >= bearable && this.#collectionRest.isOver;
    if (!(isDue || shrinks || (avertsCut && !isCutting))) return;
    if (!this.#collectionRest.after(() => freeGarbage(shrinks))) return;
    this.#settled = uncounted(process.memoryUsage.rss());
    this.#base = Math.min(uncounted(this.#liveBytes()), this.#settled);
  }

  /** What V8 holds, with what is known to lie outside it. */
  #liveBytes(): number {
    const { used_heap_size: heap, external_memory: buffers } = getHeapStatistics();
    return OUTSIDE_OLD_HEAP_BYTES + heap + buffers + this.#tally.connections + this.#tally.decoders;
  }
}
