import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { explainRequest } from '../../../cli/explain/explanation.ts';
import { readQuestion } from '../../../cli/explain/question.ts';
import { explanationLines } from '../../../cli/explain/text.ts';
import { createTranslator, translate } from '../../../operator/translate/index.ts';
import { backendPolicy, gateway, route, service } from '../../support/manifests.ts';
import { tcpListener, tcpRoute } from '../../support/relays.ts';

const APP = [gateway(), route('app'), service('app', 9000)];
const on = (name, sectionName, spec) =>
  backendPolicy(name, { targetRefs: [{ kind: 'Service', name: 'app', ...(sectionName && { sectionName }) }], ...spec });

function translated(...nested) {
  const translation = translate(nested.flat(Infinity), { standalone: true });
  const { backends } = translation.gateways.get('default/edge').config;
  const verdicts = translation.statuses
    .filter(({ resource }) => resource.kind === 'BackendPolicy')
    .map(({ resource, status: { ancestors } }) => [
      resource.metadata.name,
      ancestors.map(({ ancestorRef, conditions }) => `${ancestorRef.kind} ${conditions[0].reason}`).join(),
    ]);
  return { ...translation, backends, backend: backends['default/app:80'], verdicts: Object.fromEntries(verdicts) };
}

test("a port's policy replaces only the fields that it names", () => {
  const whole = on('whole', undefined, { maxConcurrent: 5, standby: true, proxyProtocol: true });
  const { backend, verdicts } = translated(APP, whole, on('port', 'http', { standby: false, maxConcurrent: 7 }));
  const ids = ['default/whole', 'default/port'];
  assert.deepEqual(backend.policy, { ids, standby: false, maxConcurrent: 7, proxyProtocol: true });
  assert.deepEqual(verdicts, { whole: 'Gateway Accepted', port: 'Gateway Accepted' });
});

test('each policy that does not apply says why', () => {
  const strays = [backendPolicy('nowhere'), backendPolicy('unused'), service('unused', 1)];
  const { backend, verdicts } = translated(APP, on('a'), on('b', '', { standby: true }), on('c', 'web'), strays);
  assert.deepEqual(backend.policy, { ids: ['default/a'] });
  assert.deepEqual(verdicts, {
    a: 'Gateway Accepted',
    b: 'Gateway Conflicted',
    c: 'Gateway TargetNotFound',
    nowhere: 'Service TargetNotFound',
    unused: 'Service Accepted',
  });
});

test('an invalid policy closes its backend, even where it misspells the kind of its target', () => {
  for (const spec of [{ maxConcurent: 1 }, { targetRefs: [{ kind: 'service', name: 'app' }] }]) {
    const { backend, verdicts, problems } = translated(APP, backendPolicy('app', spec));
    assert.match(backend.invalid, /^BackendPolicy default\/app: spec\./);
    assert.deepEqual([backend.endpoints, verdicts.app, problems.length], [[], 'Gateway Invalid', 1]);
  }
});

test('whatever else targets it, a backend has the limit that some policy asks for, or is closed and says so', () => {
  const specs = fc.constantFrom({}, { maxConcurrent: 3 }, { standby: true }, { hashOn: { path: {} } });
  const policies = fc.array(fc.tuple(fc.constantFrom(undefined, 'http', 'renamed'), specs), { maxLength: 4 });
  const property = fc.property(policies, (given) => {
    const { backend, problems } = translated(
      APP,
      given.map(([section, spec], at) => on(`p${at}`, section, spec)),
    );
    const isAsked = given.some(([, spec]) => spec.maxConcurrent);
    if (backend.invalid !== undefined) assert.ok(isAsked && problems.length > 0);
    else assert.equal(backend.policy?.maxConcurrent, isAsked ? 3 : undefined);
  });
  fc.assert(property, { seed: 30, numRuns: 200 });
});

test('a change of endpoints leaves a route as it was, and each Gateway has a session key of its own', () => {
  const translator = createTranslator();
  const other = { ...gateway(), metadata: { name: 'other' } };
  const rest = [gateway(), other, route('app'), on('a', '', { standby: true, sessionPersistence: {} })];
  const [before, after] = [1, 2].map(
    (port) => translator([...rest, ...service('app', port)], { standalone: true, operatorKey: 'secret' }).gateways,
  );
  const configOf = (gateways, name = 'edge') => gateways.get(`default/${name}`).config;
  assert.equal(Object.values(configOf(after).routes)[0], Object.values(configOf(before).routes)[0]);
  const keys = ['edge', 'other'].map((name) => configOf(after, name).settings.sessionKey);
  assert.equal(new Set([...keys, 'secret', undefined]).size, 4);
});

test("an ExternalName's HTTPS port gets TLS by its name on HTTP routes, and never on relayed ones", () => {
  const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }, tcpListener()];
  for (const [port, listed, isSecure] of [
    [443, undefined, true],
    [443, { appProtocol: 'http' }, true],
    [443, { appProtocol: 'kubernetes.io/h2c' }, true],
    [443, { targetPort: 8443 }, true],
    [80, { targetPort: 443 }, true],
    [8443, { appProtocol: 'https' }, true],
    [80, {}, false],
  ]) {
    const spec = { type: 'ExternalName', externalName: 'api.test.', ports: listed ? [{ port, ...listed }] : [] };
    const outside = { apiVersion: 'v1', kind: 'Service', metadata: { name: 'app' }, spec };
    const refs = [{ name: 'app', port }];
    const { backends } = translated(
      gateway(listeners),
      route('app', { backendRefs: refs }),
      tcpRoute('app', refs),
      outside,
    );
    const tls = isSecure ? { hostname: 'api.test', subjectAltNames: [] } : undefined;
    assert.deepEqual(backends[`default/app:${port}`].tls, tls, JSON.stringify(spec));
    assert.equal(backends[`default/app:${port}/tcp`].tls, undefined);
  }
});

test('explain says what a policy does to a backend, or why that is closed', async () => {
  async function lines(spec) {
    const resources = [APP, backendPolicy('app', spec)].flat(Infinity);
    const question = readQuestion(['GET', 'http://a.test/'], { clientAddress: '127.0.0.1' });
    return explanationLines(await explainRequest({ resources, ...translated(resources) }, question)).join('\n');
  }
  const text = await lines({
    standby: true,
    hashOn: { header: 'X-User' },
    healthCheck: { path: '/up' },
    sessionPersistence: {},
  });
  for (const part of [
    'standby, weight 1',
    'BackendPolicy default/app',
    'hashed on header x-user',
    'GET /up every 3s',
    'sticky by a cookie',
  ])
    assert.ok(text.includes(part), `${part} in ${text}`);
  assert.match(await lines({ hashOn: {} }), /closed: BackendPolicy default\/app: spec\.hashOn.*500: /s);
});
