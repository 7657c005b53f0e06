// Compiles the source into a few files in dist/. Node took 400 ms of a slow core to find and link 170 small ones.
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';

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
// It keeps a top-level `const`, which V8 folds into compiled code. A bundler that makes it a `var` slows a long prompt by 4%.
await build({
  cwd: ROOT,
  input: Object.fromEntries(ENTRIES.map((name) => [name, `./${name}.ts`])),
  platform: 'node',
  transform: { target: 'node20.19' },
  // Libraries stay packages, so that an audit sees the versions that run and an update replaces them.
  external: /^[^./]/,
  output: { dir: DIST, chunkFileNames: 'chunks/[name]-[hash].js', comments: false },
});

const PAGE = 'gateway/process/admin/status/page';
cpSync(join(ROOT, PAGE), join(DIST, PAGE), { recursive: true });
