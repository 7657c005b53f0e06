import module from 'node:module';
import { fileURLToPath } from 'node:url';

const YOUNG_GENERATION = '--max-semi-space-size';

/**
 * Left to grow, V8's young generation alone takes 128 MiB under load. Its size is read only as V8 starts, so the process
 * replaces itself before it has loaded anything. It stays as it is where that size has been given already, or where Node
 * cannot do that (before 22.15, and on Windows).
 */
export function limitYoungGeneration(): void {
  const given = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' ');
  if (given.includes(YOUNG_GENERATION) || process.platform === 'win32') return;
  process.execve?.(
    process.execPath,
    [process.execPath, `${YOUNG_GENERATION}=8`, ...process.execArgv, ...process.argv.slice(1)],
    process.env,
  );
}

/** In a checkout, stripping the types of the source would take half of every start. */
export function cacheCompiledSource(): void {
  if (!import.meta.url.endsWith('.ts')) return;
  module.enableCompileCache(fileURLToPath(new URL('../node_modules/.cache/compiled', import.meta.url)));
}

/** The Kubernetes client fails to load on an older Node, with an error that says nothing of why. */
export function requireNodeForKubernetes(): void {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major > 22 || (major === 22 && minor >= 19)) return;
  throw new Error(`Talking to a cluster needs Node 22.19 or later, and this is ${process.versions.node}`);
}
