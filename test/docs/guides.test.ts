import assert from 'node:assert/strict';
import { test } from 'node:test';
import { blocksOf, openShell } from './guide.ts';

const GUIDES = [
  'private-downloads',
  'llm-budget',
  'billing',
  'api-cache',
  'jwt',
  'mtls',
  'grpc',
  'cors',
  'redis-backups',
];

for (const name of GUIDES) {
  test(`${name}.md: each command shows what the guide says`, async (t) => {
    const shell = await openShell(t, [8080, 8443, 9001, 9002, 6390]);
    const earlier = name === 'redis-backups' ? blocksOf('billing.md').filter(({ file }) => file !== undefined) : [];
    // The peers suite follows that section, which needs SeaweedFS.
    const blocks = blocksOf(`${name}.md`).filter(({ section }) => !section.endsWith('private bucket'));
    assert.ok(blocks.some(({ language }) => language === 'console'));
    for (const block of [...earlier, ...blocks]) await shell.follow(block);
    const running = shell.jobs.filter(({ child }) => child.exitCode === null && child.signalCode === null);
    assert.deepEqual(running, [], 'The guide leaves a program running');
  });
}
