import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { ROOT as API } from '../../gateway/metering-api/group.ts';
import { blocksOf, openShell } from '../docs/guide.ts';
import { send } from '../support/http.ts';
import { ROOT } from './setup.ts';
import { actingAs } from './support/accounts.ts';
import { connect, gatewayWith, ONE_POD, onEveryPod, operatorPods, readyPods } from './support/gateways.ts';
import { createNamespace, helm, IMAGE, IS_BUILT_IN, kubectl, run, system, until } from './support/kubectl.ts';
import { defaultStorage, isOnClaim, redisPod, replacingRedis } from './support/redis.ts';

const MONTH = new Date().toISOString().slice(0, 7);
const blocks = blocksOf('billing.md');
const product = parseAllDocuments(blocks.find(({ file }) => file === 'billing/api.yaml').text).map((each) =>
  each.toJS(),
);

/** One pod and its Service. */
function workload(name, port, container, volumes = []) {
  const securityContext = { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } };
  const spec = {
    securityContext: { runAsNonRoot: true, runAsUser: 1000, seccompProfile: { type: 'RuntimeDefault' } },
    terminationGracePeriodSeconds: 1,
    containers: [{ name, securityContext, readinessProbe: { tcpSocket: { port }, periodSeconds: 1 }, ...container }],
    volumes,
  };
  return [
    { apiVersion: 'v1', kind: 'Pod', metadata: { name, labels: { name } }, spec },
    { apiVersion: 'v1', kind: 'Service', metadata: { name }, spec: { selector: { name }, ports: [{ port }] } },
  ];
}

function app() {
  const data = { 'app.mts': readFileSync(join(ROOT, 'examples/billing/app.ts'), 'utf8') };
  const container = {
    image: IMAGE,
    command: ['node', '/billing/app.mts'],
    env: [{ name: 'HOST', value: '0.0.0.0' }],
    volumeMounts: [{ name: 'app', mountPath: '/billing' }],
  };
  const source = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'app' }, data };
  return [source, workload('app', 9001, container, [{ name: 'app', configMap: { name: 'app' } }])];
}

async function bound(t, namespace, role) {
  const env = await actingAs(t, namespace, role);
  const binding = [`--clusterrole=hopgate-${role}`, `--serviceaccount=${namespace.name}:${role}`];
  await namespace.kubectl(['create', 'rolebinding', role, ...binding]);
  return env;
}

const hopgate = (line, options) => run(process.execPath, ['cli/main.ts', ...line.split(' ')], options);

test('billing, through the cluster', async (t) => {
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  const storage = defaultStorage(t);
  t.after(() => helm(['upgrade', 'hopgate', 'charts/hopgate', '--reset-values', '-f', '-', '--wait'], { input }));
  await storage.provide();
  const [namespace, other] = [await createNamespace(t, 'billing'), await createNamespace(t, 'other')];
  const { name } = namespace;
  const [editor, viewer] = [await bound(t, namespace, 'account-editor'), await bound(t, namespace, 'account-viewer')];
  await namespace.apply(gatewayWith('hopgate', { ...ONE_POD, replicas: 2 }), app(), product);
  await namespace.kubectl(['wait', '--for=condition=Ready', 'pod/app', '--timeout=180s']);
  await until(async () => assert.equal((await readyPods(namespace, 'hopgate')).length, 2));
  await redisPod(isOnClaim);
  const client = await connect(namespace, 'hopgate');
  const statusOf = async (key, { request } = client) =>
    (await request('/v1', { headers: { 'x-api-key': key } })).status;
  await until(() => hopgate(`account list ${name}`, { env: editor }));
  await onEveryPod(async () => assert.equal(await statusOf(`hg_${'a'.repeat(48)}`), 401));

  await t.test('each command of the guide shows what the guide says', async (t) => {
    const shell = await openShell(t, [], editor);
    const alerts = `/api/v1/namespaces/${name}/services/app:9001/proxy/alerts`;
    for (const { language, text } of blocks.filter(({ language }) => language === 'console')) {
      const inCluster = text
        .replace(/ --admin \S+\d|^\$ kill .*\n/gm, '')
        .replace(/\bdefault\b/g, name)
        .replaceAll('127.0.0.1:8080', client.host)
        .replace(
          'curl -s http://127.0.0.1:9001/alerts',
          `KUBECONFIG=${process.env.KUBECONFIG} kubectl get --raw ${alerts}`,
        );
      await shell.follow({ language, text: inCluster });
    }
    assert.match(await shell.run(`hopgate account export ${name}`), /acme/);
  });

  await t.test('RBAC keeps reading apart from writing, and each namespace to itself', async () => {
    const bucket = `usage ${name}/calls account=acme`;
    for (const line of [`account list ${name}`, bucket, `usage ${name}/calls --period ${MONTH}`])
      assert.match(await hopgate(line, { env: viewer }), /^acme /m);
    const writes = ['set', 'key', 'suspend', 'delete'].map((verb) => `account ${verb} ${name}/acme`);
    for (const line of [...writes, `account export ${name}`, `${bucket} --reset`, `${bucket} --credit 1 --id a`])
      await assert.rejects(hopgate(line, { env: viewer }), /forbidden/, line);
    await assert.rejects(hopgate(`account list ${other.name}`, { env: editor }), /forbidden/);
    assert.match(await hopgate(`account list ${other.name}`), /no accounts/);
    await assert.rejects(hopgate(`account list ${other.name} --gateway ${name}/hopgate`), /No Gateway .* serves/);
  });

  await t.test("the API server has the API's description, and nobody else can name a caller", async () => {
    const document = await until(() => kubectl(['get', '--raw', `/openapi/v3${API}`], { env: viewer }));
    assert.ok(JSON.parse(document).paths[`${API}/namespaces/{namespace}/accounts`].post);
    if (!IS_BUILT_IN) return;
    const [{ status }] = await operatorPods();
    const headers = { 'x-remote-user': 'admin', 'x-remote-group': 'system:masters' };
    const direct = { host: status.podIP, headers, tls: { rejectUnauthorized: false } };
    assert.equal((await send(10_250, `${API}/namespaces/${name}/accounts`, direct)).status, 401);
  });

  await t.test('nothing that the API acknowledged is lost with the Redis pod', async () => {
    const post = async (path, body) =>
      JSON.parse(
        await kubectl(['create', '--raw', `${API}/namespaces/${name}/${path}`, '-f', '-'], {
          input: JSON.stringify(body),
        }),
      );
    const revoked = (await hopgate(`account key ${name}/acme`)).trim();
    await hopgate(`account revoke ${name}/acme ${revoked}`);
    const acknowledged = { accounts: [], keys: [], credits: [] };
    let [round, writing] = [0, true];
    async function write() {
      const account = `new-${round++}`;
      const credit = { entries: { account }, amount: 5, id: 'payment' };
      acknowledged.accounts.push((await post('accounts', { name: account })).name);
      acknowledged.keys.push((await post(`accounts/${account}/keys`, {})).key);
      await post('balances/calls/credit', credit);
      acknowledged.credits.push(credit);
    }
    const ledger = await hopgate(`usage ${name}/calls --period ${MONTH}`);
    await write();
    const writer = (async () => {
      while (writing) await write().catch(() => {});
    })();
    await replacingRedis((pod) => system.delete(pod, '--force', '--grace-period=0')).finally(() => {
      writing = false;
    });
    await writer;

    const { accounts } = JSON.parse(await until(() => hopgate(`account list ${name} --json`)));
    const names = accounts.map((account) => account.name);
    assert.deepEqual(
      acknowledged.accounts.filter((each) => !names.includes(each)),
      [],
    );
    assert.equal(await until(() => hopgate(`usage ${name}/calls --period ${MONTH}`)), ledger);
    for (const credit of acknowledged.credits) {
      const { added, buckets } = await until(() => post('balances/calls/credit', credit));
      assert.deepEqual([added, buckets[0].credit], [false, 5]);
    }
    for (const key of acknowledged.keys) await until(async () => assert.equal(await statusOf(key), 200));
    await onEveryPod(async () => assert.equal(await statusOf(revoked), 401));
  });

  await t.test("a Gateway's own Redis gets its namespace's accounts", async () => {
    const { image } = (await redisPod()).spec.containers[0];
    const redis = workload('redis', 6379, { image, command: ['redis-server', '--save', '', '--protected-mode', 'no'] });
    await other.apply(gatewayWith('hopgate', { ...ONE_POD, redis: { url: 'redis://redis' } }), redis, app(), product);
    const own = await connect(other, 'hopgate');
    await until(() => hopgate(`account set ${other.name}/acme`));
    const key = (await hopgate(`account key ${other.name}/acme`)).trim();
    await until(async () => assert.equal(await statusOf(key, own), 200));
    assert.equal(await statusOf(key), 401);
    assert.match(await hopgate(`usage ${other.name}/calls`), /^acme +\d +5 /m);
  });
});
