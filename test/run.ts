// Runs the quick suite; or `peers`, which sets Hopgate beside other programs and suites; or `package`, which installs it.
import { spawnSync } from 'node:child_process';
import { globSync } from 'node:fs';
import { resolve } from 'node:path';
import { REPORTERS } from './support/exit-reporter.ts';
import { requireTool } from './support/tools.ts';

const SEPARATE = ['peers', 'package', 'cluster', 'conformance'];
const suite = process.argv[2];
const files = suite
  ? globSync(`test/${suite}/**/*.test.ts`)
  : globSync('test/**/*.test.ts').filter((file) => !SEPARATE.includes(file.split(/[\\/]/)[1]));

try {
  if (files.length === 0) throw new Error(`There are no tests under test/${suite}.`);
  for (const tool of ['redis-server', 'openssl', 'curl', 'h2load']) requireTool(tool);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}

// Most quick tests wait on sockets, so more of them than cores still pays. Outside suites keep real time, and run alone.
const flags = ['--test', `--test-concurrency=${suite ? 1 : 3}`, '--test-timeout=600000', ...REPORTERS];
const env = {
  HOPGATE_LOG_LEVEL: 'silent',
  // It would cost each test of the command seconds of a core. test/cli/warm-up.test.ts turns it on.
  HOPGATE_WARM_UP: '0s',
  // Every test file is a process that loads the whole gateway.
  NODE_COMPILE_CACHE: resolve('node_modules/.cache/compiled'),
  ...process.env,
};
process.exit(spawnSync(process.execPath, [...flags, ...files.sort()], { stdio: 'inherit', env }).status ?? 1);
