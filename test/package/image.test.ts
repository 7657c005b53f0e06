import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, scratchFolder } from '../support/command.ts';

const read = (file) => readFileSync(join(ROOT, file), 'utf8');

test("the image's commands run on the builder's processor, and install what is made for the target's", (t) => {
  const stages = read('Dockerfile')
    .split(/^FROM /m)
    .slice(1);
  for (const stage of stages) assert.equal(stage.startsWith('--platform=$BUILDPLATFORM '), /^RUN /m.test(stage), stage);
  const command = /^RUN npm (ci --omit=dev .*) \\$/m.exec(stages[0])[1];
  for (const [TARGETARCH, cpu] of Object.entries({ amd64: 'x64', arm64: 'arm64' })) {
    const cwd = scratchFolder(t);
    for (const file of ['package.json', 'package-lock.json', '.npmrc']) copyFileSync(join(ROOT, file), join(cwd, file));
    const env = { ...process.env, TARGETARCH };
    const added = execSync(`npm ${command} --os=linux --dry-run --loglevel=notice`, { cwd, env, encoding: 'utf8' });
    assert.deepEqual([...new Set(added.match(/(?<=-linux-)\w+/g))], [cpu]);
  }
});

test('the package, the chart and its image have one version, which the changelog has', () => {
  const { version } = JSON.parse(read('package.json'));
  assert.ok(read('charts/hopgate/Chart.yaml').includes(`\nversion: ${version}\nappVersion: ${version}\n`));
  assert.ok(read('CHANGELOG.md').includes(`\n## ${version}\n`));
});
