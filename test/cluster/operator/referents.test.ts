// The whole operator, from watches to a pod that serves, on a real API server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { publicConfig } from '../../../gateway/process/admin/public-config.ts';
import { pathOf } from '../../../operator/kube/kinds.ts';
import { CREDENTIAL, filteredRoute, gateway, policy, route, secret } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { gatewayApiFiles } from '../setup.ts';
import { startApiServer } from './api-server.ts';
import { GATEWAY_CLASS, startOperator } from './operator.ts';
import { startRelay } from './relay.ts';

const api = await startApiServer();
async function installCrds(...files) {
  await api.kubectl('apply', '--server-side', ...files);
  await eventually(() => api.kubectl('wait', '--for=condition=Established', 'crd', '--all'));
}
await installCrds(...gatewayApiFiles('standard'), '-f', 'crds');
await api.put({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'tenant' } });

const keysIn = (name) => policy('AccessPolicy', 'access', 'app', { apiKeys: { secretRefs: [{ name }] } });
const withKey = (key) => ({ headers: { 'x-api-key': key } });
/** It answers 302 by itself. */
const app = route('app', {
  backendRefs: [],
  filters: [{ type: 'RequestRedirect', requestRedirect: { hostname: 'a.test' } }],
});
const readsOf = (relay, name) =>
  relay.calls.filter(({ query }) => query.get('fieldSelector')?.startsWith(`metadata.name=${name},`));
const wasSent = (relay, value) => relay.answers.includes(`"${btoa(value)}"`);
const accessIn = ({ routes }) => Object.values(routes)[0].rules[0].policies.access?.[0];

/** Replaces what the last test left with these resources, and gives a new relay. */
async function cluster(t, ...resources) {
  for (const kind of ['Gateway', 'HTTPRoute', 'AccessPolicy', 'BackendPolicy', 'Secret', 'ConfigMap', 'Lease']) {
    for (const namespace of ['default', 'tenant']) await api.call('DELETE', pathOf(kind, namespace));
  }
  await api.put(GATEWAY_CLASS, gateway(), resources);
  return startRelay(t, api);
}

const expectStatus = (operator, status, request) =>
  eventually(async () => assert.equal((await operator.send('/', request)).status, status));

function expectConditions(expected) {
  return eventually(async () => {
    const [{ conditions }] = (await api.get('AccessPolicy', 'default/access')).status.ancestors;
    assert.deepEqual(
      conditions.map(({ type, status, reason }) => `${type}=${status}/${reason}`),
      expected,
    );
  });
}

test('a Secret is followed through its changes while it is referred to, and no longer', async (t) => {
  const relay = await cluster(
    t,
    app,
    keysIn('keys'),
    secret('keys', { ann: 'one' }),
    secret('other', { bob: 'bystander' }),
  );
  const operator = await startOperator(t, api, relay);
  assert.equal(accessIn(operator.configs[0]).apiKeys.keys.length, 1);
  await expectStatus(operator, 302, withKey('one'));
  await expectConditions(['Accepted=True/Accepted', 'ResolvedRefs=True/ResolvedRefs']);
  assert.deepEqual([wasSent(relay, 'one'), wasSent(relay, 'bystander')], [true, false]);

  await api.put(secret('keys', { ann: 'rotated' }));
  await expectStatus(operator, 401, withKey('one'));
  await expectStatus(operator, 302, withKey('rotated'));
  await api.delete(secret('keys', {}));
  await expectStatus(operator, 401, withKey('rotated'));
  await expectConditions(['Accepted=True/Accepted', 'ResolvedRefs=False/SecretNotFound']);
  await api.put(secret('keys', { ann: 'back' }));
  await expectStatus(operator, 302, withKey('back'));

  // A watch that has lost its place never tells of this change.
  const changed = Promise.withResolvers();
  relay.intercept = () => changed.promise;
  relay.endWatches({ code: 410, message: 'too old resource version' });
  await api.put(secret('keys', { ann: 'unseen' }));
  changed.resolve(false);
  await expectStatus(operator, 302, withKey('unseen'));

  await api.put(keysIn('other'));
  await expectStatus(operator, 302, withKey('bystander'));
  const reads = readsOf(relay, 'keys').length;
  await api.put(secret('keys', { ann: 'ignored' }), secret('other', { bob: 'three' }));
  await expectStatus(operator, 302, withKey('three'));
  assert.equal(readsOf(relay, 'keys').length, reads);
});

test('no config is sent in which a Secret is missing only because it has yet to be read', async (t) => {
  const relay = await cluster(
    t,
    app,
    keysIn('first'),
    secret('first', { ann: 'one' }),
    secret('second', { ann: 'one', bob: 'two' }),
  );
  relay.intercept = async ({ plural, namespace }, response) => {
    if (plural !== 'secrets' || namespace === undefined) return false;
    await sleep(200);
    const isFirstTry = relay.calls.filter((call) => call.plural === plural && call.namespace).length % 2 === 1;
    return isFirstTry && response.writeHead(500).end('{}');
  };
  const operator = await startOperator(t, api, relay);
  await api.put(keysIn('second'));
  await expectStatus(operator, 302, withKey('two'));
  const counts = new Set(operator.configs.map((config) => accessIn(config).apiKeys.keys.length));
  assert.deepEqual([...counts], [1, 2]);
});

test('a Secret that cannot be read closes its own route, and does not hold up the others for good', async (t) => {
  const relay = await cluster(t, app, secret('keys', { ann: 'one' }));
  const operator = await startOperator(t, api, relay);
  relay.intercept = ({ plural, namespace }, response) =>
    plural === 'secrets' && namespace && response.writeHead(500).end('{}');
  await api.put(keysIn('keys'));
  await expectStatus(operator, 401, withKey('one'));
  relay.intercept = () => false;
  await expectStatus(operator, 302, withKey('one'));
});

test("Helm's records, service accounts' tokens and names that no object can have are never read", async (t) => {
  const types = ['helm.sh/release.v1', 'kubernetes.io/service-account-token'];
  const secrets = types.map((type, index) => ({ ...secret(`s${index}`, { token: `key-${index}` }), type }));
  secrets[1].metadata.annotations = { 'kubernetes.io/service-account.name': 'default' };
  const access = policy('AccessPolicy', 'access', 'app', { apiKeys: { secretRefs: [{ name: 's0' }, { name: 's1' }] } });
  const filters = [{ type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name: 'a,b/c' } }];
  const relay = await cluster(t, app, access, secrets, route('odd', { path: '/odd', backendRefs: [], filters }));
  const operator = await startOperator(t, api, relay);
  await expectStatus(operator, 401, withKey('key-1'));
  assert.equal((await operator.send('/odd')).status, 500);
  assert.ok(!wasSent(relay, 'key-0') && !wasSent(relay, 'key-1'));
  assert.deepEqual(
    relay.calls.filter(({ plural, namespace }) => plural === 'configmaps' && namespace),
    [],
  );
});

test("a filter's options come from a Secret only while it has the label, and show nowhere", async (t) => {
  const [filtered, configMap] = filteredRoute('app', 'echo', { backendRefs: [] });
  configMap.metadata.annotations = { 'hopgate.io/options-secret': 'options' };
  const echo = {
    name: 'echo',
    create:
      ({ word }, { reply }) =>
      () =>
        reply(200, word),
  };
  const relay = await cluster(t, filtered, configMap, secret('options', { word: 'hush-1' }, CREDENTIAL));
  const operator = await startOperator(t, api, relay, [echo]);
  assert.equal((await operator.send('/')).text, 'hush-1');
  await api.put(secret('options', { word: 'hush-2' }, CREDENTIAL));
  await eventually(async () => assert.equal((await operator.send('/')).text, 'hush-2'));
  await api.put(secret('options', { word: 'hush-3' }));
  await expectStatus(operator, 500);
  const status = await eventually(async () => {
    const text = JSON.stringify((await api.get('HTTPRoute', 'default/app')).status);
    assert.match(text, /needs the label hopgate.io\/credential/);
    return text;
  });
  assert.doesNotMatch(status + operator.log + publicConfig(operator.configs), /hush/);
  assert.doesNotMatch(JSON.stringify(operator.configs), /hush-3/);
});

test('a backendCredential reaches a pod only once its Secret has the label, and follows its changes', async (t) => {
  const access = policy('AccessPolicy', 'access', [], {
    targetRefs: [{ group: 'gateway.networking.k8s.io', kind: 'Gateway', name: 'edge' }],
    backendCredential: { secretRef: { name: 'provider', key: 'token' }, prefix: 'Bearer ' },
  });
  const routes = [route('app')];
  // In a cluster no backend may be on loopback, so this reads the pod's config. access.test.ts follows a key to a backend.
  const spec = { ports: [{ port: 80 }] };
  const services = routes.map(({ metadata }) => ({ apiVersion: 'v1', kind: 'Service', metadata, spec }));
  const relay = await cluster(t, routes, services, access, secret('provider', { token: 'hush-1' }));
  const operator = await startOperator(t, api, relay);
  await expectStatus(operator, 500);
  await expectConditions(['Accepted=False/Invalid', 'ResolvedRefs=False/RefNotPermitted']);
  assert.doesNotMatch(JSON.stringify(operator.configs), /hush/);
  for (const token of ['hush-1', 'hush-2']) {
    await api.put(secret('provider', { token }, CREDENTIAL));
    await eventually(() => assert.match(JSON.stringify(operator.configs.at(-1)), new RegExp(`Bearer ${token}`)));
  }
  assert.doesNotMatch(operator.log + publicConfig(operator.configs), /hush/);
});

test("a bucket's keys reach a pod only once their Secret has the label, and follow its changes", async (t) => {
  const signing = policy('BackendPolicy', 'app', [], {
    targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
    awsSigV4: { service: 's3', region: 'auto', secretRef: { name: 'store' } },
  });
  const routes = [route('app')];
  const store = { apiVersion: 'v1', kind: 'Service', metadata: routes[0].metadata, spec: { ports: [{ port: 80 }] } };
  const keys = (value, labels) => secret('store', { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: value }, labels);
  const operator = await startOperator(t, api, await cluster(t, routes, store, signing, keys('hush-1')));
  await expectStatus(operator, 500);
  assert.doesNotMatch(JSON.stringify(operator.configs), /hush/);
  for (const value of ['hush-1', 'hush-2']) {
    await api.put(keys(value, CREDENTIAL));
    await eventually(() => assert.match(JSON.stringify(operator.configs.at(-1)), new RegExp(value)));
  }
  assert.doesNotMatch(operator.log + publicConfig(operator.configs), /hush/);
});

test("a Gateway's parameters, and the Secret that they name, are read too", async (t) => {
  const infrastructure = { parametersRef: { group: '', kind: 'ConfigMap', name: 'edge' } };
  const data = { 'parameters.yaml': 'redis: {url: "redis://127.0.0.1:1", secretName: redis}' };
  const parameters = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { namespace: 'default', name: 'edge' }, data };
  const redis = secret('redis', { 'hopgate-redis-password': 'hush' });
  const relay = await cluster(t, gateway(undefined, { infrastructure }), parameters, redis);
  await startOperator(t, api, relay);
  const accepted = async () =>
    (await api.get('Gateway', 'default/edge')).status.conditions.find(({ type }) => type === 'Accepted');
  await eventually(async () => assert.equal((await accepted()).status, 'True'));
  await api.delete(redis);
  await eventually(async () => assert.match((await accepted()).message, /there is no Secret redis/));
});

test("it serves without AccessPolicy's CRD, and takes up the policies when that comes", async (t) => {
  const relay = await cluster(t, app, secret('keys', { ann: 'one' }));
  await api.kubectl('delete', 'crd/accesspolicies.hopgate.io');
  const operator = await startOperator(t, api, relay);
  await expectStatus(operator, 302);
  await installCrds('-f', 'crds');
  await api.put(keysIn('keys'));
  await expectStatus(operator, 401);
  await expectConditions(['Accepted=True/Accepted', 'ResolvedRefs=True/ResolvedRefs']);
});
