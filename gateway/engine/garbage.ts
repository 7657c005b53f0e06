import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const FLAGS = {
  // After one burst V8 decides that requests' objects live long, and from then on a third of them reach the old generation.
  'allocation-site-pretenuring': '--no-allocation-site-pretenuring',
  // A scavenge that finds only the requests in flight is over before other threads have woken up.
  'parallel-scavenge': '--no-parallel-scavenge',
  // With memory to spare, V8 lets the old generation's garbage reach three times what is live.
  'heap-growing-percent': '--heap-growing-percent=50',
  'expose-gc': '--expose-gc',
};
const LARGE_HEAP_BYTES = 16 << 20;
const COLLECT_EVERY_BYTES = 8 << 20;

let pending = 0;
let gc: NodeJS.GCFunction | undefined;

/**
 * Sets the collector up for a proxy, but for what Node's command line has set. It is done late, as with any of these
 * flags V8 refuses the compiled form of Node's own modules, and a start takes half as long again.
 */
export function tuneCollector(): void {
  const given = process.execArgv.join(' ');
  for (const [name, flag] of Object.entries(FLAGS)) if (!given.includes(name)) setFlagsFromString(flag);
  gc = runInNewContext('globalThis.gc');
  // A large config has set the heap's next limit already, by the old rule, and only a collection sets it anew.
  if (getHeapStatistics().used_heap_size > LARGE_HEAP_BYTES) gc?.();
}

function collect(): void {
  pending = 0;
  gc?.({ type: 'minor' });
}

/**
 * Counts bytes that were allocated only to be passed on. They lie outside V8's heap, so a stream that makes little other
 * garbage leaves some 50 MiB of them before V8 looks. A scavenge takes under a millisecond.
 */
export function spent(bytes: number): void {
  if (pending < COLLECT_EVERY_BYTES && pending + bytes >= COLLECT_EVERY_BYTES) setImmediate(collect);
  pending += bytes;
}

/** A copy of borrowed bytes, to be passed on. */
export function copyOf(chunk: Buffer): Buffer {
  spent(chunk.length);
  return Buffer.from(chunk);
}
