// The whole operator on a real API server, whose Gateway API CRDs are replaced under it from one release to the next.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { parse } from 'yaml';
import { pathOf } from '../../../operator/kube/kinds.ts';
import { startBackend } from '../../support/http.ts';
import { gateway, route } from '../../support/manifests.ts';
import { eventually } from '../../support/wait.ts';
import { gatewayApiFiles } from '../setup.ts';
import { startApiServer } from './api-server.ts';
import { GATEWAY_CLASS, startOperator } from './operator.ts';
import { startRelay } from './relay.ts';

const GROUP = 'gateway.networking.k8s.io';
const api = await startApiServer();
const until = (check) => eventually(check, { timeout: 120_000, interval: 100 });

function crdOf(plural, release, channel = 'experimental') {
  const file = gatewayApiFiles(channel, release).find((name) => name.endsWith(`_${plural}.yaml`));
  return parse(readFileSync(file, 'utf8'));
}

function putCrd(crd) {
  const path = `/apis/${crd.apiVersion}/customresourcedefinitions/${crd.metadata.name}`;
  return api.call('PATCH', `${path}?fieldManager=kubectl&force=true`, crd);
}

/** Without the admission policy that forbids a change of channel. */
async function install(release, channel) {
  const files = gatewayApiFiles(channel, release).filter((name) => /\.k8s\.io_(?!vap)/.test(name));
  await api.kubectl('apply', '--server-side', '--force-conflicts', ...files.flatMap((name) => ['-f', name]));
  await until(() => api.kubectl('wait', '--for=condition=Established', 'crd', '--all'));
}

/** A CRD takes effect a moment after it is stored. */
const put = (...resources) => until(() => api.put(...resources));
const brief = (conditions) => conditions.map(({ type, status, reason }) => `${type}=${status}/${reason}`);

function expectVersion(status, message) {
  return until(async () => {
    const { conditions } = (await api.call('GET', pathOf('GatewayClass', undefined, 'hopgate'))).status;
    assert.deepEqual(brief(conditions), ['Accepted=True/Accepted', `SupportedVersion=${status}`]);
    assert.match(conditions[1].message, message);
  });
}

function app(name, rule, port) {
  const spec = { type: 'ExternalName', externalName: 'localhost', ports: [{ port: 80, targetPort: port }] };
  const service = { apiVersion: 'v1', kind: 'Service', metadata: { name, namespace: 'default' }, spec };
  return [service, route(name, { path: `/${name}`, ...rule })];
}

/** It answers 302 by itself. */
function redirect(name, rule) {
  const filters = [{ type: 'RequestRedirect', requestRedirect: { hostname: 'a.test' } }];
  return route(name, { path: `/${name}`, backendRefs: [], filters, ...rule });
}

const tlsPolicy = (version) => ({
  apiVersion: `${GROUP}/${version}`,
  kind: 'BackendTLSPolicy',
  metadata: { name: 'secure', namespace: 'default' },
  spec: {
    targetRefs: [{ group: '', kind: 'Service', name: 'secure' }],
    validation: { hostname: 'secure.test', wellKnownCACertificates: 'System' },
  },
});

test("the operator follows the cluster's CRDs", async (t) => {
  await api.kubectl('apply', '--server-side', '-f', 'crds');
  await install('v1.4.0', 'standard');
  // As a later release might have it, with no version that we know.
  const unreadable = crdOf('backendtlspolicies', 'v1.3.0');
  unreadable.spec.versions[0].name = 'v2';
  await api.kubectl('delete', 'crd', unreadable.metadata.name);
  await putCrd(unreadable);
  const backend = await startBackend(t);
  await put(GATEWAY_CLASS, gateway(), redirect('plain'), app('secure', {}, backend.port), tlsPolicy('v2'));
  const relay = await startRelay(t, api);
  const operator = await startOperator(t, api, relay);
  const expectStatus = (path, status) => until(async () => assert.equal((await operator.send(path)).status, status));
  const secured = (config = operator.configs.at(-1)) => config.backends['default/secure:80'];

  await t.test('a BackendTLSPolicy that it cannot read closes its Service, from the first config', async () => {
    assert.match(secured(operator.configs[0]).invalid, /cannot read BackendTLSPolicy/);
    await expectStatus('/secure', 500);
    await expectStatus('/plain', 302);
    const said = /BackendTLSPolicy is installed only as gateway\.networking\.k8s\.io\/v2, which Hopgate cannot read/;
    assert.match(operator.log, said);
    await expectVersion('False/UnsupportedVersion', said);
    await until(async () => {
      const { status } = await api.call('GET', `/apis/${GROUP}/v2/namespaces/default/backendtlspolicies/secure`);
      assert.equal(brief(status.ancestors[0].conditions)[0], 'Accepted=False/Invalid');
    });
  });

  await t.test('one of v1alpha3 is read as soon as that is served', async () => {
    const [older] = crdOf('backendtlspolicies', 'v1.3.0').spec.versions;
    unreadable.spec.versions.push({ ...older, storage: false });
    await putCrd(unreadable);
    await until(() => assert.equal(secured().tls.hostname, 'secure.test'));
    await expectVersion('False/UnsupportedVersion', /^The CRDs of BackendTLSPolicy have the version "v1\.3\.0"/);
    assert.ok(operator.configs.map((config) => secured(config)).every(({ tls, invalid }) => tls || invalid));
  });

  await t.test("1.4's experimental channel: what only it allows is served, and its alpha routes are read", async () => {
    await api.kubectl('delete', 'crd', unreadable.metadata.name);
    await install('v1.4.0', 'experimental');
    const tcp = { name: 'tcp', port: 9000, protocol: 'TCP' };
    const tls = { name: 'tls', port: 9001, protocol: 'TLS', tls: { mode: 'Passthrough' } };
    const relayed = ['TCPRoute', 'TLSRoute'].map((kind) => ({
      apiVersion: `${GROUP}/v1alpha2`,
      kind,
      metadata: { name: 'old', namespace: 'default' },
      spec: { parentRefs: [{ name: 'edge' }], rules: [{ backendRefs: [{ name: 'secure', port: 80 }] }] },
    }));
    const retry = { attempts: -1, codes: [503, 503] };
    await put(gateway([...gateway().spec.listeners, tcp, tls]), relayed, tlsPolicy('v1'), redirect('odd', { retry }));
    await expectStatus('/odd', 302);
    await expectVersion('True/SupportedVersion', /are of v1\.4\.0\./);
    await until(() => assert.equal(secured().tls.hostname, 'secure.test'));
    for (const plural of ['tcproutes', 'tlsroutes']) {
      await until(async () => {
        const { status } = await api.call('GET', `/apis/${GROUP}/v1alpha2/namespaces/default/${plural}/old`);
        assert.equal(brief(status.parents[0].conditions)[0], 'Accepted=True/Accepted');
      });
    }
  });

  await t.test('1.7: no retries and a routability are served', async () => {
    await install('v1.7.0', 'experimental');
    await put(
      gateway(undefined, { addresses: [{ routability: 'Cluster' }] }),
      redirect('once', { retry: { attempts: 0 } }),
    );
    for (const path of ['/once', '/odd', '/plain']) await expectStatus(path, 302);
    await expectVersion('True/SupportedVersion', /are of v1\.7\.0\./);
  });

  await t.test('a later release: a new field closes its rule', async () => {
    const later = crdOf('httproutes', 'v1.7.0');
    later.metadata.annotations[`${GROUP}/bundle-version`] = 'v1.9.0';
    for (const { schema } of later.spec.versions)
      schema.openAPIV3Schema.properties.spec.properties.rules.items.properties.issuer = { type: 'string' };
    await putCrd(later);
    const rules = [redirect('guarded', { issuer: 'a' }), redirect('open')].flatMap(({ spec }) => spec.rules);
    await put(route('later', { rules }));
    await expectStatus('/open', 302);
    await expectStatus('/guarded', 500);
    await until(async () => {
      const [{ conditions }] = (await api.get('HTTPRoute', 'default/later')).status.parents;
      assert.match(conditions.at(-1).message, /spec\.rules\[0\]\.issuer: Hopgate does not know this field/);
    });
    await expectVersion('False/UnsupportedVersion', /HTTPRoute have the version "v1\.9\.0"/);
  });

  await t.test('without the right to get CRDs it serves, and says so in its log', async (t) => {
    const refusing = await startRelay(t, api);
    refusing.intercept = ({ plural }, response) =>
      plural === 'customresourcedefinitions' && response.writeHead(403).end();
    const second = await startOperator(t, api, refusing);
    assert.equal((await second.send('/plain')).status, 302);
    assert.match(second.log, /Cannot get the Gateway API's CRDs/);
  });
});
