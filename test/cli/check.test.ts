import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { folderWith } from '../operator/manifests/folder.ts';

const MAIN = fileURLToPath(new URL('../../cli/main.ts', import.meta.url));
const hopgate = (args, options) => spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8', ...options });

const GATEWAY = `apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: edge}
spec:
  gatewayClassName: hopgate
  listeners: [{name: http, port: 8080, protocol: HTTP}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: downloads}
spec:
  parentRefs: [{name: edge}]
`;

const POLICY = `apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: quota
spec:
  targetRefs:
    - kind: HTTPRoute
      name: download
  limit:
    tokens: 10
    per: 1d
  hitsAdend: {number: 2}
`;

test('check reads standard input, and gives the statuses as JSON', () => {
  const { status, stdout } = hopgate(['check', '-f', '-', '--json'], { input: GATEWAY });
  const { ok, problems, statuses } = JSON.parse(stdout);
  assert.deepEqual([status, ok, problems], [0, true, []]);
  assert.deepEqual(
    statuses.map(({ kind, namespace, name }) => `${kind} ${namespace}/${name}`),
    ['Gateway default/edge', 'HTTPRoute default/downloads'],
  );
  assert.equal(statuses[0].status.listeners[0].attachedRoutes, 1);
});

test('check reports every problem at once, each with its file, line and field', (t) => {
  const cwd = folderWith(t, { 'gateway.yaml': GATEWAY, 'policy.yaml': POLICY, 'torn.yaml': '# first\nspec: [\n' });
  const { status, stdout } = hopgate(['check', '-f', 'torn.yaml', 'policy.yaml', '-f', 'gateway.yaml'], { cwd });
  const [statuses, problems, verdict] = stdout.split('\n\n');
  assert.equal(status, 1);
  assert.match(
    statuses,
    /RateLimitDescriptor default\/quota\n {2}on HTTPRoute default\/download: Accepted=False \(Invalid\)/,
  );
  assert.deepEqual(
    problems
      .replaceAll(' (RateLimitDescriptor default/quota)', '')
      .replace(/YAML: .*/, 'YAML')
      .split('\n'),
    [
      'policy.yaml:8: spec.targetRefs[0].name: HTTPRoute default/download was not found; did you mean "downloads"?',
      'policy.yaml:11: spec.limit.per: must be a duration such as 500ms, 30s, 5m or 24h, not "1d"',
      'policy.yaml:12: spec.hitsAdend: unknown field; did you mean "hitsAddend"?',
      'torn.yaml:2: invalid YAML',
    ],
  );
  assert.equal(verdict, '4 problems in 3 resources.\n');
});

test('explain takes its request straight after the files, and a bad one is a usage error', () => {
  const good = hopgate(['explain', '-f', '-', 'GET', 'http://localhost:8080/a', '--json'], { input: GATEWAY });
  assert.deepEqual([good.status, JSON.parse(good.stdout).route.name], [0, 'downloads']);
  const bad = hopgate(['explain', '-f', 'a.yaml', 'b.yaml']);
  assert.deepEqual([bad.status, bad.stderr], [2, 'error: "b.yaml" is not an http or https URL\n']);
});

test('check names the line of an AccessPolicy whose Secret is missing, and takes compress for a filter', () => {
  const input = `${GATEWAY}  rules:
    - filters: [{type: ExtensionRef, extensionRef: {group: "", kind: ConfigMap, name: zip}}]
---
{apiVersion: v1, kind: ConfigMap, metadata: {name: zip}, data: {filter: compress}}
---
{apiVersion: v1, kind: Secret, metadata: {name: keys}, stringData: {ann: hush}}
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: {name: callers}
spec:
  targetRefs: [{kind: HTTPRoute, name: downloads}]
  apiKeys: {secretRefs: [{name: keys}, {name: kyes}]}
`;
  const { status, stdout } = hopgate(['check', '-f', '-'], { input });
  assert.equal(status, 1);
  assert.match(stdout, /^AccessPolicy default\/callers\n.*Accepted=True ResolvedRefs=False \(SecretNotFound\)/m);
  assert.match(
    stdout,
    /:25: spec\.apiKeys\.secretRefs\[1\]\.name: Secret default\/kyes was not found; did you mean "keys"/,
  );
  assert.match(stdout, /^1 problem in/m);
  assert.doesNotMatch(stdout, /hush/);
});
