// Compiles the source into a few files in dist/. Node took 400 ms of a slow core to find and link 170 small ones.
import { rmSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { build } from 'rolldown';

const ROOT = join(import.meta.dirname, '..');
const DIST = join(ROOT, 'dist');

/** These keep their paths: what the package offers, the programs that it forks, and the modules that fork them. */
const ENTRIES = [
  'cli/main',
  'gateway/filter-api',
  'gateway/workers/primary',
  'gateway/workers/worker',
  'operator/manifests/reload',
  'operator/manifests/configs-process',
];

rmSync(DIST, { recursive: true, force: true });
await build({
  cwd: ROOT,
  input: Object.fromEntries(ENTRIES.map((name) => [name, join(ROOT, `${name}.ts`)])),
  platform: 'node',
  // Libraries stay packages, so that an audit sees the versions that run and an update replaces them.
  external: (id) => !id.startsWith('.') && !isAbsolute(id),
  preserveEntrySignatures: 'allow-extension',
  output: { dir: DIST, format: 'esm', chunkFileNames: 'chunks/[name]-[hash].js', keepNames: true },
});
