// The whole operator, from watches to a pod that serves, on a stand-in for the API server.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { publicConfig } from '../../gateway/admin/public-config.ts';
import { startApiServer } from '../support/api-server.ts';
import { startBackend } from '../support/http.ts';
import { CREDENTIAL, filteredRoute, gateway, policy, route, secret, service } from '../support/manifests.ts';
import { GATEWAY_CLASS, startOperator } from '../support/operator.ts';
import { eventually } from '../support/wait.ts';

const keysIn = (name) => policy('AccessPolicy', 'access', 'app', { apiKeys: { secretRefs: [{ name }] } });
const withKey = (key) => ({ headers: { 'x-api-key': key } });
/** It answers 302 by itself. */
const app = route('app', {
  backendRefs: [],
  filters: [{ type: 'RequestRedirect', requestRedirect: { hostname: 'a.test' } }],
});
const readsOf = (api, name) =>
  api.calls.filter(({ query }) => query.get('fieldSelector')?.startsWith(`metadata.name=${name},`));
const accessIn = ({ routes }) => Object.values(routes)[0].rules[0].policies.access;

async function cluster(t, ...resources) {
  const api = await startApiServer(t);
  api.put(GATEWAY_CLASS, gateway(), resources);
  return api;
}

const expectStatus = (operator, status, request) =>
  eventually(async () => assert.equal((await operator.send('/', request)).status, status));

function expectConditions(api, expected) {
  return eventually(() => {
    const [{ conditions }] = api.get('AccessPolicy', 'default/access').status.ancestors;
    assert.deepEqual(
      conditions.map(({ type, status, reason }) => `${type}=${status}/${reason}`),
      expected,
    );
  });
}

test('a Secret is followed through its changes while it is referred to, and no longer', async (t) => {
  const api = await cluster(t, app, keysIn('keys'), secret('keys', { ann: 'one' }), secret('other', { bob: 'two' }));
  const operator = await startOperator(t, api);
  assert.equal(accessIn(operator.configs[0]).apiKeys.keys.length, 1);
  await expectStatus(operator, 302, withKey('one'));
  await expectConditions(api, ['Accepted=True/Accepted', 'ResolvedRefs=True/ResolvedRefs']);
  assert.ok(!api.sent.has('Secret/other'));

  api.put(secret('keys', { ann: 'rotated' }));
  await expectStatus(operator, 401, withKey('one'));
  await expectStatus(operator, 302, withKey('rotated'));
  api.delete(secret('keys', {}));
  await expectStatus(operator, 401, withKey('rotated'));
  await expectConditions(api, ['Accepted=True/Accepted', 'ResolvedRefs=False/SecretNotFound']);
  api.put(secret('keys', { ann: 'back' }));
  await expectStatus(operator, 302, withKey('back'));

  // A watch that has lost its place never tells of this change.
  api.endWatches({ code: 410, message: 'too old resource version' });
  api.put(secret('keys', { ann: 'unseen' }));
  await expectStatus(operator, 302, withKey('unseen'));

  api.put(keysIn('other'));
  await expectStatus(operator, 302, withKey('two'));
  const reads = readsOf(api, 'keys').length;
  api.put(secret('keys', { ann: 'ignored' }), secret('other', { bob: 'three' }));
  await expectStatus(operator, 302, withKey('three'));
  assert.equal(readsOf(api, 'keys').length, reads);
});

test('no config is sent in which a Secret is missing only because it has yet to be read', async (t) => {
  const api = await cluster(
    t,
    app,
    keysIn('first'),
    secret('first', { ann: 'one' }),
    secret('second', { ann: 'one', bob: 'two' }),
  );
  api.intercept = async ({ plural, namespace }, response) => {
    if (plural !== 'secrets' || namespace === undefined) return false;
    await sleep(200);
    const isFirstTry = api.calls.filter((call) => call.plural === plural && call.namespace).length % 2 === 1;
    return isFirstTry && response.writeHead(500).end('{}');
  };
  const operator = await startOperator(t, api);
  api.put(keysIn('second'));
  await expectStatus(operator, 302, withKey('two'));
  const counts = new Set(operator.configs.map((config) => accessIn(config).apiKeys.keys.length));
  assert.deepEqual([...counts], [1, 2]);
});

test('a Secret that cannot be read closes its own route, and does not hold up the others for good', async (t) => {
  const api = await cluster(t, app, secret('keys', { ann: 'one' }));
  const operator = await startOperator(t, api);
  api.intercept = ({ plural, namespace }, response) =>
    plural === 'secrets' && namespace && response.writeHead(500).end('{}');
  api.put(keysIn('keys'));
  await expectStatus(operator, 401, withKey('one'));
  api.intercept = () => false;
  await expectStatus(operator, 302, withKey('one'));
});

test("Helm's records, service accounts' tokens and names that no object can have are never read", async (t) => {
  const types = ['helm.sh/release.v1', 'kubernetes.io/service-account-token'];
  const secrets = types.map((type, index) => ({ ...secret(`s${index}`, { token: `key-${index}` }), type }));
  const access = policy('AccessPolicy', 'access', 'app', { apiKeys: { secretRefs: [{ name: 's0' }, { name: 's1' }] } });
  const filters = [{ type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name: 'a,b/c' } }];
  const api = await cluster(t, app, access, secrets, route('odd', { path: '/odd', backendRefs: [], filters }));
  const operator = await startOperator(t, api);
  await expectStatus(operator, 401, withKey('key-1'));
  assert.equal((await operator.send('/odd')).status, 500);
  assert.deepEqual(
    [...api.sent].filter((key) => key.startsWith('Secret/')),
    [],
  );
  assert.deepEqual(
    api.calls.filter(({ plural, namespace }) => plural === 'configmaps' && namespace),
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
  const api = await cluster(t, filtered, configMap, secret('options', { word: 'hush-1' }, CREDENTIAL));
  const operator = await startOperator(t, api, [echo]);
  assert.equal((await operator.send('/')).text, 'hush-1');
  api.put(secret('options', { word: 'hush-2' }, CREDENTIAL));
  await eventually(async () => assert.equal((await operator.send('/')).text, 'hush-2'));
  api.put(secret('options', { word: 'hush-3' }));
  await expectStatus(operator, 500);
  const status = await eventually(() => {
    const text = JSON.stringify(api.get('HTTPRoute', 'default/app').status);
    assert.match(text, /needs the label hopgate.io\/credential/);
    return text;
  });
  assert.doesNotMatch(status + operator.log + publicConfig(operator.configs), /hush/);
  assert.doesNotMatch(JSON.stringify(operator.configs), /hush-3/);
});

test("a backendCredential needs the label, and goes only to routes of its policy's namespace", async (t) => {
  const backend = await startBackend(t, (request, response) => response.end(request.headers.authorization ?? 'none'));
  const access = policy('AccessPolicy', 'access', [], {
    targetRefs: [{ group: 'gateway.networking.k8s.io', kind: 'Gateway', name: 'edge' }],
    backendCredential: { secretRef: { name: 'provider', key: 'token' }, prefix: 'Bearer ' },
  });
  const routes = [route('app'), route('tenant/app', { path: '/tenant' })];
  const services = ['app', 'tenant/app'].map((id) => service(id, backend.port));
  const api = await cluster(t, routes, services, access, secret('provider', { token: 'hush-1' }));
  const operator = await startOperator(t, api);
  await expectStatus(operator, 500);
  await expectConditions(api, ['Accepted=False/Invalid', 'ResolvedRefs=False/RefNotPermitted']);
  assert.doesNotMatch(JSON.stringify(operator.configs), /hush/);
  for (const token of ['hush-1', 'hush-2']) {
    api.put(secret('provider', { token }, CREDENTIAL));
    await eventually(async () => assert.equal((await operator.send('/')).text, `Bearer ${token}`));
    assert.equal((await operator.send('/tenant')).text, 'none');
  }
  assert.doesNotMatch(operator.log + publicConfig(operator.configs), /hush/);
});

test("a Gateway's parameters, and the Secret that they name, are read too", async (t) => {
  const infrastructure = { parametersRef: { group: '', kind: 'ConfigMap', name: 'edge' } };
  const data = { 'parameters.yaml': 'redis: {url: "redis://127.0.0.1:1", secretName: redis}' };
  const parameters = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { namespace: 'default', name: 'edge' }, data };
  const redis = secret('redis', { 'hopgate-redis-password': 'hush' });
  const api = await cluster(t, gateway(undefined, { infrastructure }), parameters, redis);
  await startOperator(t, api);
  const accepted = () => api.get('Gateway', 'default/edge').status.conditions.find(({ type }) => type === 'Accepted');
  assert.equal((await eventually(accepted)).status, 'True');
  api.delete(redis);
  await eventually(() => assert.match(accepted().message, /there is no Secret redis/));
});

test("it serves without AccessPolicy's CRD, and takes up the policies when that comes", async (t) => {
  const api = await cluster(t, app, secret('keys', { ann: 'one' }));
  api.intercept = ({ plural }, response) =>
    plural === 'accesspolicies' && response.writeHead(404).end('404 page not found');
  const operator = await startOperator(t, api);
  await expectStatus(operator, 302);
  api.intercept = () => false;
  api.put(keysIn('keys'));
  await expectStatus(operator, 401);
  await expectConditions(api, ['Accepted=True/Accepted', 'ResolvedRefs=True/ResolvedRefs']);
});

test('it stays under 250 MiB beside 2,000 large ConfigMaps and 2,000 Helm releases, also as they change', async (t) => {
  const data = { blob: 'x'.repeat(300 << 10) };
  const bystanders = Array.from({ length: 2000 }, (_, index) => {
    const metadata = { namespace: 'other', name: `bystander-${index}` };
    return [
      { apiVersion: 'v1', kind: 'ConfigMap', metadata, data },
      { apiVersion: 'v1', kind: 'Secret', type: 'helm.sh/release.v1', metadata, data },
    ];
  });
  const api = await cluster(t, bystanders, app, keysIn('keys'), secret('keys', { ann: 'one' }));
  const operator = await startOperator(t, api);
  api.put(bystanders, secret('keys', { ann: 'two' }));
  await expectStatus(operator, 302, withKey('two'));
  const peak = (await operator.peakBytes()) / 2 ** 20;
  t.diagnostic(`The peak was ${Math.round(peak)} MiB`);
  assert.ok(peak < 250, `${peak} MiB`);
  assert.deepEqual(
    [...api.sent].filter((key) => key.includes('bystander')),
    [],
  );
});
