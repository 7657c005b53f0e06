import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { blocksOf, openShell } from '../docs/guide.ts';
import { alerts } from '../gateway/services/telemetry/dashboard.ts';
import { requireTool } from '../support/tools.ts';

// With no cluster here, `helm template` takes the place of the install, and the kubectl lines are only read.
test('production.md: its values give the release that it describes, and its manifests pass the check', async (t) => {
  const shell = await openShell(t);
  shell.program('helm', `exec '${requireTool('helm')}' "$@"`);
  const blocks = blocksOf('production.md');
  for (const block of blocks.filter(({ language }) => language !== 'sh')) await shell.follow(block);
  const commands = blocks.flatMap(({ language, text }) => (language === 'sh' ? text.split('\n') : []));
  const install = commands.find((line) => line.startsWith('helm upgrade --install '));
  const rendered = await shell.run(`${install.replace('upgrade --install', 'template')} --kube-version 1.37.0`);
  const objects = parseAllDocuments(rendered).flatMap((document) => document.toJS() ?? []);
  const all = (kind) => objects.filter((object) => object.kind === kind);

  const [operator, ...otherDeployments] = all('Deployment');
  assert.deepEqual([...otherDeployments, ...all('Gateway')], []);
  const { containers, volumes } = operator.spec.template.spec;
  assert.equal(containers[0].image, 'registry.example.com/hopgate:0.2.0');

  const made = [...commands.join('\n').matchAll(/-n (\S+) create secret generic (\S+) --from-literal=(\w+)=/g)];
  const mounted = volumes
    .flatMap(({ projected }) => projected?.sources ?? [])
    .flatMap(({ secret }) => secret?.items?.map(({ key }) => [operator.metadata.namespace, secret.name, key]) ?? []);
  assert.equal(made.length, 2);
  assert.deepEqual(mounted.sort(), made.map((match) => match.slice(1)).sort());

  const settings = atob(all('Secret')[0].data['settings.json']);
  for (const text of ['rediss://quotas.example.com:6379', '"waitForLoadBalancer":true', '"shutdownGrace":"5m"']) {
    assert.ok(settings.includes(text), `${text} is not in ${settings}`);
  }
  assert.deepEqual(all('PrometheusRule')[0].spec.groups[0].rules, alerts);
  assert.ok(all('ConfigMap').some(({ data }) => 'hopgate.json' in data));
  for (const kind of ['ServiceMonitor', 'PodMonitor', 'NetworkPolicy']) assert.notEqual(all(kind).length, 0, kind);
});
