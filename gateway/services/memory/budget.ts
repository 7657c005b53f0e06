import { totalmem } from 'node:os';

const MIB = 1024 * 1024;
const DEFAULT_CACHE_BYTES = 256 * MIB;
const DEFAULT_WORKER_BYTES = 768 * MIB;
/** What a worker needs with no traffic, and the primary process of several. */
export const WORKER_BASE_BYTES = 96 * MIB;
const PRIMARY_BYTES = 64 * MIB;
/** With less than this for traffic, a worker could serve next to nothing. */
const LEAST_TRAFFIC_BYTES = 32 * MIB;

export interface MemoryBudget {
  /** For each worker, with its part of the cache. */
  share: number;
  /** For the whole pod. */
  cache: number;
  /** Set where something that was asked for does not fit. */
  warning?: string;
}

/** The limit of the process's cgroup, if it has one. */
export function cgroupLimit(): number | undefined {
  const limit = process.constrainedMemory();
  return limit > 0 && limit < totalmem() ? limit : undefined;
}

function inMib(bytes: number): string {
  return `${Math.floor(bytes / MIB)}Mi`;
}

interface Given {
  memory?: number | undefined;
  cacheMemory?: number | undefined;
  workers: number;
}

function primaryBytes(workers: number): number {
  return workers > 1 ? PRIMARY_BYTES : 0;
}

/** What the whole pod may use, where `limit` is its cgroup's. */
export function memoryOf({ memory, cacheMemory, workers }: Given, limit: number | undefined): number {
  return (
    memory ?? limit ?? primaryBytes(workers) + workers * DEFAULT_WORKER_BYTES + (cacheMemory ?? DEFAULT_CACHE_BYTES)
  );
}

/**
 * Divides what a pod may use among its workers and its cache. It throws where `memory` was given and is too little.
 * Small objects lie in V8's heap, so the cache also keeps within `heapLimit`, where that could not be raised.
 */
export function divideBudget(given: Given, limit: number | undefined, heapLimit: number): MemoryBudget {
  const { workers, cacheMemory } = given;
  const primary = primaryBytes(workers);
  const least = primary + workers * (WORKER_BASE_BYTES + LEAST_TRAFFIC_BYTES);
  const needs = `${workers} ${workers === 1 ? 'worker needs' : 'workers need'} at least ${inMib(least)}`;
  if (given.memory !== undefined && given.memory < least)
    throw new Error(`--memory is ${inMib(given.memory)}, and ${needs}`);
  const allowed = memoryOf(given, limit);
  const memory = Math.max(allowed, least);
  const share = Math.floor((memory - primary) / workers);
  const usable = Math.min(memory, primary + workers * heapLimit);
  const mostCache = Math.max(0, Math.floor((usable - least) * 0.75));
  const cache = Math.min(cacheMemory ?? Math.min(DEFAULT_CACHE_BYTES, Math.floor(memory / 4)), mostCache);
  if (allowed < least) return { share, cache, warning: `The memory limit is ${inMib(allowed)}, and ${needs}` };
  if (cache >= (cacheMemory ?? 0)) return { share, cache };
  const why = usable < memory ? `Node's heap is limited to ${inMib(heapLimit)}` : 'traffic needs the rest';
  return { share, cache, warning: `The cache gets ${inMib(cache)} of ${inMib(memory)}, as ${why}` };
}
