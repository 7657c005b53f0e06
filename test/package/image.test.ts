import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../support/command.ts';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');

test("the image's commands run on the builder's processor, and install nothing that is made for it alone", () => {
  const stages = read('Dockerfile')
    .split(/^FROM /m)
    .slice(1);
  for (const stage of stages) assert.equal(stage.startsWith('--platform=$BUILDPLATFORM '), /^RUN /m.test(stage), stage);
  const { packages } = JSON.parse(read('package-lock.json'));
  const fitsBoth = ({ cpu }) => cpu === undefined || (cpu.includes('x64') && cpu.includes('arm64'));
  const unfit = Object.keys(packages).filter((name) => !packages[name].dev && !fitsBoth(packages[name]));
  assert.deepEqual(unfit, []);
});

test('the package, the chart and its image have one version, which the changelog has', () => {
  const { version } = JSON.parse(read('package.json'));
  assert.ok(read('charts/hopgate/Chart.yaml').includes(`\nversion: ${version}\nappVersion: ${version}\n`));
  assert.ok(read('CHANGELOG.md').includes(`\n## ${version}\n`));
});
