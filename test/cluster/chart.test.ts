import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { NAMESPACE } from './setup.ts';
import { connect, expectCondition } from './support/gateways.ts';
import { helm, kubectl, system } from './support/kubectl.ts';

async function render(values) {
  const output = await helm(['template', 'hopgate', 'charts/hopgate', '-f', '-'], { input: JSON.stringify(values) });
  const objects = parseAllDocuments(output).flatMap((document) => document.toJS() ?? []);
  const find = (kind, name) => objects.find((object) => object.kind === kind && object.metadata.name === name);
  return { objects, find, settings: JSON.parse(atob(find('Secret', 'hopgate-operator').data['settings.json'])) };
}

async function may(account, ...request) {
  const as = `--as=system:serviceaccount:${NAMESPACE}:${account}`;
  const answer = await kubectl(['auth', 'can-i', as, ...request]).catch((error) => error.stdout);
  assert.match(answer, /^(yes|no)\b/);
  return answer.startsWith('yes');
}

test('the release has a serving Gateway, under the restricted level', async () => {
  assert.equal(
    (await system.get(`namespace/${NAMESPACE}`)).metadata.labels['pod-security.kubernetes.io/enforce'],
    'restricted',
  );
  const { status, headers } = await (await connect(system, 'hopgate')).request('/');
  assert.equal(status, 404);
  assert.match(headers['proxy-status'], /^hopgate/);
  const ports = (await system.list('services')).flatMap(({ spec }) => spec.ports.map(({ targetPort }) => targetPort));
  assert.ok(!ports.includes(9901) && !ports.includes('admin'), `${ports}`);
});

test('the operator has no right beyond its work, and a gateway has none', async () => {
  assert.ok(await may('hopgate-operator', 'patch', 'httproutes', '--subresource=status', '-A'));
  const forbidden = [
    'create secrets',
    'create pods',
    'patch httproutes',
    'patch configmaps',
    'create rolebindings',
    'patch leases',
    'create persistentvolumeclaims',
    'get customresourcedefinitions',
  ];
  for (const request of forbidden) assert.ok(!(await may('hopgate-operator', ...request.split(' '), '-A')), request);
  for (const request of ['patch secrets', 'delete secrets', 'get secret/other']) {
    assert.ok(!(await may('hopgate-operator', ...request.split(' '), '-n', NAMESPACE)), request);
  }
  assert.ok(!(await may('hopgate-hopgate', 'list', 'services', '-n', NAMESPACE)));
  const { spec } = (await system.get('deployment/hopgate-hopgate')).spec.template;
  assert.equal(spec.automountServiceAccountToken, false);
});

test("the operator can tell the Gateway API's version", () =>
  expectCondition(system, 'gatewayclass/hopgate', 'SupportedVersion', 'True/SupportedVersion'));

test('the chart passes helm lint, and the schema names a wrong value', async () => {
  assert.match(await helm(['lint', '--strict', 'charts/hopgate']), /0 chart\(s\) failed/);
  await assert.rejects(render({ gateway: { replica: 3 } }), /'replica' not allowed/);
  await assert.rejects(render({ tracing: { sampling: 2 } }), /tracing\/sampling/);
  await assert.rejects(render({ redis: { url: 'cache:6379' } }), /redis\/url/);
  await assert.rejects(render({ redis: { persistence: { size: 'big' } } }), /persistence\/size/);
  await assert.rejects(render({ cacheRedis: { persistence: { enabled: true } } }), /cacheRedis\/persistence/);
  await assert.rejects(render({ gateway: { autoscaling: { minReplicas: 21 } } }), /minReplicas must not exceed/);
});

test('an external Redis replaces the bundled ones, with its password and authority from Secrets', async () => {
  const url = 'rediss+sentinel://one:26379,two:26379/main';
  const { objects, find, settings } = await render({
    redis: { url, passwordSecret: { name: 'p' }, caSecret: { name: 'c' } },
  });
  assert.deepEqual(
    objects.filter(({ metadata }) => metadata.name.includes('redis')),
    [],
  );
  assert.deepEqual([settings.redis, settings.cacheRedis], [{ url }, undefined]);
  const { sources } = find('Deployment', 'hopgate-operator').spec.template.spec.volumes[0].projected;
  assert.deepEqual(sources.slice(-2), [
    { secret: { name: 'c', items: [{ key: 'ca.crt', path: 'redis-ca.crt' }] } },
    { secret: { name: 'p', items: [{ key: 'password', path: 'redis-password' }] } },
  ]);
});

test('a Redis with a claim of yours gets no other, and is never started twice on it', async () => {
  const { objects, find } = await render({ redis: { persistence: { enabled: true, existingClaim: 'mine' } } });
  const { strategy, template } = find('Deployment', 'hopgate-redis').spec;
  assert.deepEqual(strategy.rollingUpdate, { maxSurge: 0, maxUnavailable: 1 });
  assert.equal(template.spec.volumes.at(-1).persistentVolumeClaim.claimName, 'mine');
  assert.ok(!objects.some(({ kind }) => kind === 'PersistentVolumeClaim'));
});

test('the Redis with the records never evicts, and cached objects go to another', async () => {
  const { find, settings } = await render({});
  const { args } = find('Deployment', 'hopgate-redis').spec.template.spec.containers[0];
  assert.match(args.join(' '), /--appendonly yes .*--maxmemory-policy noeviction/);
  assert.notEqual(settings.cacheRedis.url, settings.redis.url);
});

test('tracing is off until there is a collector', async () => {
  assert.deepEqual((await render({})).settings.pod.env, []);
  const { settings } = await render({ tracing: { endpoint: 'http://collector:4318', sampling: 0.01 } });
  assert.deepEqual(
    settings.pod.env.map(({ value }) => value),
    ['http://collector:4318', 'traceidratio', '0.01'],
  );
});

test('the optional objects render, and the API server takes those that it knows', async () => {
  const on = { enabled: true };
  const serviceMonitor = { ...on, labels: { release: 'prometheus' } };
  const { objects, find } = await render({ networkPolicy: on, serviceMonitor, dashboard: on, jaeger: on });
  assert.equal(find('ServiceMonitor', 'hopgate-operator').metadata.labels.release, 'prometheus');
  assert.equal(find('PodMonitor', 'hopgate-gateways').spec.podMetricsEndpoints[0].port, 'admin');
  const dashboard = find('ConfigMap', 'hopgate-dashboard');
  assert.equal(dashboard.data['hopgate.json'], readFileSync('charts/hopgate/dashboards/hopgate.json', 'utf8'));
  const policies = objects.filter(({ kind }) => kind === 'NetworkPolicy');
  assert.equal(policies.length, 5);
  const items = [...policies, dashboard, find('Service', 'hopgate-operator-metrics')];
  await kubectl(['create', '--dry-run=server', '-f', '-'], {
    input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
  });

  const closed = await render({ networkPolicy: { ...on, monitoringFrom: [] } });
  const open = closed.find('NetworkPolicy', 'hopgate-operator').spec.ingress.flatMap(({ ports }) => ports);
  assert.deepEqual(open, [{ port: 9443 }, { port: 10250 }]);
});

test('with a certificate and a Redis of yours, the operator may write no Secret', async () => {
  const { find, settings } = await render({ operator: { tlsSecret: 'mine' }, redis: { url: 'redis://mine' } });
  assert.deepEqual(settings.generated, {});
  assert.doesNotMatch(JSON.stringify(find('Role', 'hopgate-operator')), /secrets/);
});

test('the bundled servers have user ids, unless they are turned off', async () => {
  const named = async (fixedUserIds) =>
    (await render({ fixedUserIds, jaeger: { enabled: true } })).objects
      .filter(({ spec }) => spec?.template?.spec.securityContext.runAsUser)
      .map(({ metadata }) => metadata.name)
      .sort();
  for (const value of ['auto', null, true]) {
    assert.deepEqual(await named(value), ['hopgate-cache-redis', 'hopgate-jaeger', 'hopgate-redis']);
  }
  assert.deepEqual(await named(false), []);
});
