import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parse, stringify } from 'yaml';
import { readConfigs } from '../../operator/manifests/configs.ts';
import { ASSUMED_PARAMETERS } from '../../operator/manifests/parameters.ts';
import { reviewManifests } from '../../operator/manifests/review.ts';
import { folderWith } from '../operator/manifests/folder.ts';
import { ROOT } from '../support/command.ts';
import { gateway, route, service } from '../support/manifests.ts';

const yaml = (resources) =>
  resources
    .flat(Infinity)
    .map((resource) => stringify(resource))
    .join('---\n');
const other = (type, spec, metadata) => {
  const [, apiVersion, kind] = /(.*) (.*)/.exec(type);
  return { apiVersion, kind, metadata: { name: 'theirs', ...metadata }, spec };
};
const security = (spec, metadata) => other('gateway.envoyproxy.io/v1alpha1 SecurityPolicy', spec, metadata);
const app = route('app');
const labelled = { ...app, metadata: { ...app.metadata, labels: { team: 'a' } } };
const SERVED = [gateway(), labelled, service('app', 1)];
const AUTH = security({ targetRefs: [{ kind: 'HTTPRoute', name: 'app' }], basicAuth: {} });

async function warnings(t, ...resources) {
  const { diagnostics } = await reviewManifests([folderWith(t, { 'all.yaml': yaml(resources) })]);
  assert.deepEqual(
    diagnostics.filter(({ warning }) => !warning),
    [],
  );
  return diagnostics.map(({ field, message }) => `${field}: ${message}`);
}

test('a warning has its line, and fails only a strict check', () => {
  const check = (...flags) =>
    spawnSync(process.execPath, [join(ROOT, 'cli/main.ts'), 'check', '-f', '-', ...flags], {
      encoding: 'utf8',
      input: yaml([AUTH, SERVED]),
    });
  const { status, stdout } = check();
  assert.equal(status, 0);
  assert.deepEqual(stdout.split('\n\n').slice(1), [
    '<stdin>:7: warning: spec.targetRefs[0]: Hopgate does not enforce SecurityPolicy of gateway.envoyproxy.io, so HTTPRoute default/app is served without it (SecurityPolicy default/theirs)',
    'No problems and 1 warning in 4 resources.\n',
  ]);
  const strict = check('--strict', '--json');
  const { ok, problems, warnings } = JSON.parse(strict.stdout);
  assert.deepEqual([strict.status, ok, problems, warnings[0].reason], [1, false, [], 'PolicyNotEnforced']);
});

test('run gives the same warning', async (t) => {
  const paths = [folderWith(t, { 'all.yaml': yaml([AUTH, SERVED]) })];
  const { problems, configs } = await readConfigs({ paths, previousFiles: [] });
  assert.match(problems.join(), /warning: .*does not enforce SecurityPolicy/);
  assert.deepEqual(Object.keys(configs), ['default/edge']);
});

test("another vendor's policy is named however it attaches to what is served", async (t) => {
  const selector = { matchLabels: { 'gateway.networking.k8s.io/gateway-name': 'edge' } };
  const cases = [
    [security({ targetRef: { kind: 'Gateway', name: 'edge' } }), /^spec.targetRef: .* Gateway default\/edge is/],
    [security({ targetRef: { kind: 'GatewayClass', name: 'hopgate' } }), /GatewayClass hopgate is/],
    [security({ targetRef: { group: '', kind: 'Service', name: 'app' } }), /Service default\/app is/],
    [security({ targetRef: { kind: 'Gateway', name: 'edge', namespace: 'default' } }, { namespace: 'far' }), /edge is/],
    [security({ targetSelectors: [{ kind: 'HTTPRoute', matchLabels: { team: 'a' } }] }), /HTTPRoute default\/app is/],
    [other('security.istio.io/v1 AuthorizationPolicy', { selector }), /^spec.selector: .*AuthorizationPolicy/],
    [
      {
        ...route('kong', { backend: 'app' }),
        metadata: { name: 'kong', annotations: { 'konghq.com/plugins': 'jwt' } },
      },
      /Kong's/,
    ],
  ];
  for (const [resource, expected] of cases) {
    const found = await warnings(t, SERVED, resource);
    assert.equal(found.length, 1, String(expected));
    assert.match(found[0], expected);
  }
});

test('route kinds that are not served are named', async (t) => {
  const parentRefs = [{ name: 'edge' }];
  const found = await warnings(
    t,
    SERVED,
    other('gateway.networking.k8s.io/v1 UDPRoute', { parentRefs }),
    other('gateway.networking.x-k8s.io/v1alpha1 XListenerSet', { parentRef: parentRefs[0] }),
    other('networking.k8s.io/v1 Ingress', {}),
  );
  assert.deepEqual(found, [
    'spec.parentRefs[0]: Hopgate does not serve UDPRoute of gateway.networking.k8s.io, so Gateway default/edge ignores it',
    'spec.parentRef: Hopgate does not serve XListenerSet of gateway.networking.x-k8s.io, so Gateway default/edge ignores it',
    'kind: an Ingress is served only if --ingress-class names its class',
  ]);
});

test('what is meant for others, or has no shape at all, is passed over', async (t) => {
  const found = await warnings(
    t,
    SERVED,
    security({ targetRefs: [{ kind: 'HTTPRoute', name: 'app' }] }, { namespace: 'far' }),
    security({ targetSelectors: [{ kind: 'HTTPRoute', matchLabels: { team: 'b' } }, null, 7] }),
    { ...security({ targetRefs: 'text', parentRefs: [null] }), metadata: null },
    other('gateway.networking.k8s.io/v1 UDPRoute', { parentRefs: [{ name: 'theirs' }] }),
    other('networking.k8s.io/v1 Ingress', { ingressClassName: 'nginx' }),
    other('autoscaling.k8s.io/v1 VerticalPodAutoscaler', { targetRef: { kind: 'Deployment', name: 'app' } }),
  );
  assert.deepEqual(found, []);
});

test('a parametersRef is put to the code that the operator has', async (t) => {
  const referring = (kind = 'ConfigMap') =>
    gateway(undefined, { infrastructure: { parametersRef: { group: '', kind, name: 'p' } } });
  const map = (text) => ({
    apiVersion: 'v1',
    kind: 'ConfigMap',
    metadata: { name: 'p' },
    data: { 'parameters.yaml': text },
  });
  const redis = map('redis: {url: "redis://r", secretName: r}');
  const cases = [
    [[referring('EnvoyProxy')], /must name a ConfigMap/],
    [[referring()], /there is no ConfigMap p/],
    [[referring(), map('wrokers: 2')], /wrokers/],
    [[referring(), map('autoscaling: {minReplicas: 21}')], /minReplicas must not exceed/],
    [[referring(), redis], /there is no Secret r/],
  ];
  for (const [resources, expected] of cases) assert.match((await warnings(t, resources)).join(), expected);
  const secret = {
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 'r' },
    stringData: { 'hopgate-redis-password': 'x' },
  };
  assert.deepEqual(await warnings(t, referring(), redis, secret), []);
  const { gateway: defaults } = parse(readFileSync(join(ROOT, 'charts/hopgate/values.yaml'), 'utf8'));
  assert.partialDeepStrictEqual(defaults, ASSUMED_PARAMETERS);
});
