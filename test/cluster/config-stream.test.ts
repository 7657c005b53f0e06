import assert from 'node:assert/strict';
import { test } from 'node:test';
import { RELEASE } from '../../gateway/process/config-stream/protocol.ts';
import { certificate, tlsSecret } from '../support/certificates.ts';
import { NAMESPACE } from './setup.ts';
import {
  connect,
  gatewayWith,
  isReady,
  metricOf,
  ONE_POD,
  onEveryPod,
  operatorPods,
  readyPods,
  redirectRoute,
} from './support/gateways.ts';
import { createNamespace, IMAGE, system, until } from './support/kubectl.ts';

const AUDIENCE = 'hopgate.io/config';

/** A pod of another service account, with a token for the config API as any pod can ask for one. */
function visitorPod() {
  const token = { serviceAccountToken: { audience: AUDIENCE, path: 'token' } };
  const container = {
    name: 'visitor',
    image: IMAGE,
    command: ['sleep', '3600'],
    volumeMounts: [{ name: 'token', mountPath: '/var/run/visitor' }],
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  };
  const spec = {
    serviceAccountName: 'visitor',
    terminationGracePeriodSeconds: 0,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [container],
    volumes: [{ name: 'token', projected: { sources: [token] } }],
  };
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'visitor' } },
    { apiVersion: 'v1', kind: 'Pod', metadata: { name: 'visitor' }, spec },
  ];
}

/** Runs in the visitor. Prints the status and the first line of the answer. */
async function callConfigApi({ url, method, ca, token, tokenFile }) {
  const bearer = tokenFile ? require('node:fs').readFileSync(tokenFile, 'utf8') : token;
  const headers = bearer ? { authorization: `Bearer ${bearer}` } : {};
  const request = require('node:https').request(url, { method, ca, headers });
  request.flushHeaders();
  const [response] = await require('node:events').once(request, 'response');
  for await (const line of require('node:readline').createInterface({ input: response })) {
    process.stdout.write(JSON.stringify({ status: response.statusCode, line }), () => process.exit(0));
    break;
  }
}

test('the config stream', async (t) => {
  const namespace = await createNamespace(t, 'stream');
  const keys = certificate('secret.test', { issuer: certificate('authority') });
  const https = { name: 'https', port: 443, protocol: 'HTTPS', tls: { certificateRefs: [{ name: 'keys' }] } };
  const listeners = [{ name: 'http', port: 80, protocol: 'HTTP' }, https];
  await namespace.apply(
    tlsSecret('keys', keys),
    gatewayWith('edge', ONE_POD, { listeners }),
    gatewayWith('other', { ...ONE_POD, replicas: 0 }),
    redirectRoute('edge', 'first'),
    visitorPod(),
  );
  const client = await connect(namespace, 'edge');
  await until(async () => isReady(await namespace.get('pod/visitor')));
  const ca = atob((await system.get('secret/hopgate-operator-tls')).data['ca.crt']);

  async function call(path, credentials, method = 'POST') {
    const url = `https://hopgate-operator.${NAMESPACE}.svc/${path}`;
    const script = `(${callConfigApi})(${JSON.stringify({ url, method, ca, ...credentials })})`;
    return JSON.parse(await namespace.kubectl(['exec', 'visitor', '--', 'node', '-e', script]));
  }
  const tokenOf = async (account, audience = AUDIENCE) => ({
    token: await namespace.kubectl(['create', 'token', account, `--audience=${audience}`]),
  });
  const edge = `v${RELEASE}/gateways/${namespace.name}/edge`;

  await t.test('is refused to a pod with another service account', async () => {
    const own = { tokenFile: '/var/run/visitor/token' };
    assert.deepEqual(await call(`${edge}/config`, own), {
      status: 403,
      line: `${namespace.name}/visitor is not the service account of that Gateway.`,
    });
    assert.equal((await call(`${edge}/bootstrap`, own, 'GET')).status, 403);
    assert.equal((await call('v1/reports', own, 'PUT')).status, 403);
    assert.equal((await call('v1/usage', own)).status, 403);
    assert.equal((await call(`${edge}/config`, {})).status, 401);
    assert.equal((await call(`${edge}/config`, await tokenOf('edge-hopgate', 'something-else'))).status, 401);
  });

  await t.test("gives a Gateway's pods that Gateway's config and keys, and nothing else", async () => {
    const { line } = await call(`${edge}/config`, await tokenOf('edge-hopgate'));
    assert.ok(line.includes(JSON.stringify(keys.key)) && line.includes('first.test'));
    const other = await tokenOf('other-hopgate');
    assert.equal((await call(`${edge}/config`, other)).status, 403);
    const its = await call(`v${RELEASE}/gateways/${namespace.name}/other/config`, other);
    assert.equal(its.status, 200);
    assert.doesNotMatch(its.line, /PRIVATE KEY|first\.test/);
  });

  await t.test('is served by both replicas', async () => {
    const streams = async (pod) => metricOf(system, pod, 'hopgate_operator_config_updates_total', 'outcome="sent"');
    const operators = await operatorPods();
    const token = await tokenOf('other-hopgate');
    const before = await Promise.all(operators.map(streams));
    await until(async () => {
      await call(`v${RELEASE}/gateways/${namespace.name}/other/config`, token);
      const after = await Promise.all(operators.map(streams));
      return after.length === 2 && after.every((sent, index) => sent > before[index]);
    });
  });

  await t.test('may be away: pods keep serving, and a new one is not ready until it has its config', async (t) => {
    const scaleOperator = (replicas) =>
      system.kubectl(['scale', 'deployment/hopgate-operator', `--replicas=${replicas}`]);
    t.after(async () => {
      await scaleOperator(2);
      await until(async () => (await operatorPods()).length === 2);
    });
    await scaleOperator(0);
    await until(async () => (await system.list('pods', '-l', 'app.kubernetes.io/name=hopgate-operator')).length === 0);
    await namespace.apply(redirectRoute('edge', 'second'));
    await namespace.kubectl(['scale', 'deployment/other-hopgate', '--replicas=1']);
    await until(async () =>
      assert.match(await namespace.kubectl(['logs', 'deployment/other-hopgate']), /Waiting for the operator/),
    );
    assert.deepEqual(await readyPods(namespace, 'other'), []);
    assert.equal((await readyPods(namespace, 'edge')).length, 1);
    await onEveryPod(async () => assert.equal((await client.request('/first')).status, 302));
    assert.equal((await client.request('/second')).status, 404);

    await scaleOperator(2);
    const meanwhile = new Set();
    await until(async () => {
      meanwhile.add((await client.request('/first')).status);
      return (await client.request('/second')).status === 302;
    });
    assert.deepEqual([...meanwhile], [302]);
  });
});
