import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { collectAll, useCollector } from '../services/memory/garbage.ts';

const FLAGS = {
  // After one burst V8 decides that requests' objects live long, and from then on a third of them reach the old generation.
  // With traffic to 2,000 routes, that halves the speed.
  'allocation-site-pretenuring': '--no-allocation-site-pretenuring',
  // With memory to spare, V8 lets the old generation's garbage reach three times what is live: 23 MiB more with 5,000 routes.
  'heap-growing-percent': '--heap-growing-percent=50',
  // For services/memory/garbage.ts, without which a POST of 16 KiB is 14% slower, and for the memory budget.
  'expose-gc': '--expose-gc',
  // To save 15 MiB, an idle process drops the shapes of requests' objects and all code compiled for them, and then meets
  // its next load at a third of its speed. Only Node 24 and 25 have the flag, and the others would print an error.
  ...(/^2[45]\./.test(process.versions.node) && {
    'memory-reducer-favors-memory': '--no-memory-reducer-favors-memory',
  }),
};
const LARGE_HEAP_BYTES = 16 << 20;

/**
 * Sets V8's flags for a proxy, except those given on Node's command line. Call it late: with any of these flags V8
 * rejects the code cache of Node's own modules, and a start takes 50% longer.
 */
export function tuneV8(): void {
  const given = process.execArgv.join(' ');
  for (const [name, flag] of Object.entries(FLAGS)) if (!given.includes(name)) setFlagsFromString(flag);
  useCollector(runInNewContext('globalThis.gc'));
  // A large config has already set the heap's next limit under the old flags, and only a collection recomputes it.
  if (getHeapStatistics().used_heap_size > LARGE_HEAP_BYTES) collectAll();
}
