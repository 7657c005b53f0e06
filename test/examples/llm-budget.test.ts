import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder, spawnHopgate, whenServing } from '../support/command.ts';
import { freePort } from '../support/ports.ts';
import { eventually } from '../support/wait.ts';
import { example, exampleResources, paste, startExample } from './shell.ts';

test('llm-budget: each command in its README shows what the README says', async (t) => {
  const backend = startExample(t, 'llm-budget/backend.ts', { HOST: '127.0.0.1', PORT: '0' });
  const backendPort = await eventually(() => /port (\d+)\n/.exec(backend.output)[1]);
  const [port, admin] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const items = exampleResources('llm-budget/manifests.yaml', {
    'port: 9001': `port: ${backendPort}`,
    'port: 8080': `port: ${port}`,
  });
  const file = join(scratchFolder(t), 'manifests.json');
  writeFileSync(file, JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  await whenServing(spawnHopgate(t, ['run', '-f', file, '--admin', admin]));

  const readme = readFileSync(example('llm-budget/README.md'), 'utf8');
  const rows = [...readme.matchAll(/^\| `(curl .*?)` +\| `(.*?)`/gm)];
  assert.equal(rows.length, 7);
  for (const [, command, promised] of rows) {
    const shown = await paste(command.replace(':8080', `:${port}`));
    assert.ok(shown.includes(promised), `${command} showed ${shown}`);
    if (shown.includes('[DONE]')) assert.doesNotMatch(shown, /total_tokens/);
  }

  const balances = [];
  for (const [, words] of readme.matchAll(/hopgate -- (usage .*) 127\.0\.0\.1:9901$/gm)) {
    const usage = spawnHopgate(t, [...words.split(' '), admin, '--json']);
    assert.equal(await usage.exited, 0, usage.stderr);
    balances.push(JSON.parse(usage.stdout).buckets[0].remaining.toLocaleString('en-US'));
  }
  assert.deepEqual(balances, /has ([\d,]+) tokens left, and ([\d,]+) millionths/.exec(readme).slice(1));
});
