import module from 'node:module';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { getHeapStatistics } from 'node:v8';
import { cgroupLimit, memoryOf } from '../gateway/services/memory/budget.ts';
import { parseQuantity } from '../operator/api/units.ts';

/** An upper estimate of one worker's memory budget. An invalid flag is ignored here, and reported by the command. */
function workerBudget(): number {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({ strict: false, options: { memory: text, 'cache-memory': text, workers: text } });
  const read = (flag: string, variable: string): number | undefined =>
    parseQuantity(String(values[flag] ?? process.env[variable]));
  const workers = read('workers', 'HOPGATE_WORKERS') || 1;
  const [memory, cacheMemory] = [read('memory', 'HOPGATE_MEMORY'), read('cache-memory', 'HOPGATE_CACHE_MEMORY')];
  return memoryOf({ memory, cacheMemory, workers }, cgroupLimit()) / workers;
}

/**
 * By default V8's young generation grows to 128 MiB under load, and its heap is limited to half of the container or to
 * 4 GiB, which a cache of small objects can outgrow within the budget. And a small heap gets a full collection for every
 * 12 MiB of buffers in flight, which takes a tenth of the time of long prompts and of range fetches.
 *
 * V8 reads these sizes only at its start, so the process re-executes itself with them before it loads anything. A size
 * that the user has set is kept. Where Node lacks `execve` (before 22.15, and on Windows), V8's defaults stay.
 */
export function sizeHeap(): void {
  const given = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' ').replaceAll('_', '-');
  const budget = workerBudget();
  const mebibytes = Math.ceil(budget / 2 ** 20);
  const sizes = [
    ['--max-semi-space-size', 8],
    ['--initial-old-space-size', Math.min(64, Math.ceil(mebibytes / 16))],
  ];
  if (budget > getHeapStatistics().heap_size_limit) sizes.push(['--max-old-space-size', mebibytes]);
  const flags = sizes.filter(([flag]) => !given.includes(flag as string)).map((size) => size.join('='));
  if (flags.length === 0 || process.platform === 'win32') return;
  const command = [process.execPath, ...flags, ...process.execArgv, ...process.argv.slice(1)];
  process.execve?.(process.execPath, command, process.env);
}

/** In a checkout, stripping the types of the source would take half of every start. */
export function cacheCompiledSource(): void {
  if (!import.meta.url.endsWith('.ts')) return;
  module.enableCompileCache(fileURLToPath(new URL('../node_modules/.cache/compiled', import.meta.url)));
}

/** On an older Node the Kubernetes client fails to load, with an error that does not name the cause. */
export function requireNodeForKubernetes(): void {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major > 22 || (major === 22 && minor >= 19)) return;
  throw new Error(`Talking to a cluster needs Node 22.19 or later, and this is ${process.versions.node}`);
}
