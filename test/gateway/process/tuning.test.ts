import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';

test('this version of Node knows every flag that is set', () => {
  const tuning = new URL('../../../gateway/process/tuning.ts', import.meta.url);
  const garbage = new URL('../services/memory/garbage.ts', tuning);
  const program = `(await import('${tuning}')).tuneV8(); console.log((await import('${garbage}')).collectAll());`;
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', program], { encoding: 'utf8' });
  assert.deepEqual({ stdout, stderr }, { stdout: 'true\n', stderr: '' });
});
