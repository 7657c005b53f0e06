// Compiles the source into a few files in dist/. Node took 400 ms of a slow core to find and link 170 small ones.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const ROOT = join(import.meta.dirname, '..');
const DIST = join(ROOT, 'dist');

/** These keep their paths: what the package offers, and the programs that it starts by `ownFile`. */
const ENTRIES = [
  'cli/main',
  'gateway/filter-api',
  'gateway/filters/cache/tiers/disk/program',
  'gateway/filters/access/basic/hashing-program',
  'gateway/process/workers/worker',
  'operator/manifests/configs-process',
];

rmSync(DIST, { recursive: true, force: true });
await build({
  absWorkingDir: ROOT,
  entryPoints: ENTRIES.map((name) => `${name}.ts`),
  outbase: ROOT,
  outdir: DIST,
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  // Libraries stay packages, so that an audit sees the versions that run and an update replaces them.
  packages: 'external',
});

const PAGE = 'gateway/process/admin/status/page';
cpSync(join(ROOT, PAGE), join(DIST, PAGE), { recursive: true });
