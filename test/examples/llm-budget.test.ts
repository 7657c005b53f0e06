import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder, spawnHopgate, whenServing } from '../support/command.ts';
import { send } from '../support/http.ts';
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
  const save = () => writeFileSync(file, JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  save();
  const hopgate = spawnHopgate(t, ['run', '-f', file, '--admin', admin]);
  await whenServing(hopgate);

  const readme = readFileSync(example('llm-budget/README.md'), 'utf8');
  const rows = [...readme.matchAll(/^\| `(curl .*?)` +\| `(.*?)`/gm)];
  assert.equal(rows.length, 8);
  for (const [, command, promised] of rows) {
    const shown = await paste(command.replace(/:8080|:9001/, (from) => `:${from === ':8080' ? port : backendPort}`));
    assert.ok(shown.includes(promised), `${command} showed ${shown}`);
    assert.doesNotMatch(shown, /provider-key/);
    if (shown.includes('[DONE]')) assert.doesNotMatch(shown, /total_tokens/);
  }

  const balances = [];
  for (const [, words] of readme.matchAll(/hopgate -- (usage .*) 127\.0\.0\.1:9901$/gm)) {
    const usage = spawnHopgate(t, [...words.split(' '), admin, '--json']);
    assert.equal(await usage.exited, 0, usage.stderr);
    balances.push(JSON.parse(usage.stdout).buckets[0].remaining.toLocaleString('en-US'));
  }
  assert.deepEqual(balances, /has ([\d,]+) tokens left, and ([\d,]+) millionths/.exec(readme).slice(1));

  const listing = spawnHopgate(t, ['usage', 'default/llm-tokens', '--admin', admin, '--json']);
  assert.equal(await listing.exited, 0, listing.stderr);
  const spenders = JSON.parse(listing.stdout).buckets.map(({ entries, limit }) => `${entries.tenant} ${limit}`);
  assert.deepEqual(spenders.sort(), ['acme 100000', 'globex 1000000']);

  delete items.find(({ metadata }) => metadata.name === 'llm-tenants').stringData.acme;
  save();
  const call = (key) =>
    send(port, '/v1/messages', { method: 'POST', headers: { 'x-api-key': key }, body: '{"max_tokens":1}' });
  await eventually(async () => assert.equal((await call('acme-key')).status, 401), { interval: 200 });
  assert.equal((await call('globex-key')).status, 200);

  const config = await paste(`curl -sf http://${admin}/config`);
  assert.match(config, /backendCredential/);
  assert.doesNotMatch(config + hopgate.stdout + hopgate.stderr, /provider-key|acme-key|globex-key/);
});
