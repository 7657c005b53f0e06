import { listFiles } from './files.ts';

const INTERVAL_MS = 200;
const SETTLE_MS = 75;
/** The share of time that polling may take. With many files the interval grows, up to tenfold, to stay near it. */
const DUTY = 0.01;

/** Differs whenever one of the files does. */
export function fingerprint(paths: string[]): string {
  return JSON.stringify(listFiles(paths));
}

/**
 * Calls `onChange` once the files have changed and then stayed the same for a moment. With `since` taken before the
 * first load, no change can fall between that and the watch.
 *
 * It polls what the paths lead to now. `fs.watch` follows an inode, and so misses a ConfigMap's symlink swap, a folder
 * that is replaced whole, and many container mounts.
 */
export function watchManifests(paths: string[], onChange: () => void, since = fingerprint(paths)): { close(): void } {
  let announced = since;
  let seen = announced;
  let timer = setTimeout(poll, INTERVAL_MS);

  function poll(): void {
    const started = performance.now();
    const now = fingerprint(paths);
    const rest = Math.max(INTERVAL_MS, (performance.now() - started) / DUTY);
    const settled = now === seen;
    seen = now;
    timer = setTimeout(poll, settled ? Math.min(rest, 10 * INTERVAL_MS) : SETTLE_MS);
    if (!settled || now === announced) return;
    announced = now;
    onChange();
  }

  return { close: () => clearTimeout(timer) };
}
