import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAllDocuments } from 'yaml';
import { example, exampleResources } from '../examples/shell.ts';
import { connect, expectCondition, gatewayWith, ONE_POD, onEveryPod, readyPods } from './support/gateways.ts';
import { createNamespace, IMAGE, run, until } from './support/kubectl.ts';

/** The example's policies, route and Secrets. The limits on calls are raised, as the test calls without pause. */
function policies() {
  const changes = {
    'tokens: 600,': 'tokens: 600000,',
    'tokens: 60,': 'tokens: 60000,',
    'concurrent: 4': 'concurrent: 64',
  };
  const local = ['Gateway', 'Service', 'EndpointSlice'];
  return exampleResources('llm-budget/manifests.yaml', changes).filter(({ kind }) => !local.includes(kind));
}

/** The example's backend as the Service `llm`, in a pod like that of the downloads app. */
function provider() {
  const text = readFileSync(example('downloads/cluster/app.yaml'), 'utf8');
  const [deployment, service] = parseAllDocuments(text).map((document) => document.toJS());
  const { spec } = deployment.spec.template;
  spec.volumes = [{ name: 'source', configMap: { name: 'llm-source' } }];
  const volumeMounts = [{ name: 'source', mountPath: '/source' }];
  Object.assign(spec.containers[0], { image: IMAGE, command: ['node', '/source/backend.mts'], volumeMounts });
  const data = { 'backend.mts': readFileSync(example('llm-budget/backend.ts'), 'utf8') };
  const source = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'llm-source' }, data };
  return [source, ...[deployment, service].map((resource) => ({ ...resource, metadata: { name: 'llm' } }))];
}

/** One caller on a kept-alive connection and one on new ones. Each records its runs of equal outcomes. */
function keepCalling(t, call) {
  let stopped = false;
  const callers = [new Agent({ keepAlive: true }), false].map((agent) => ({ agent, outcomes: [], calls: 0 }));
  const running = callers.map(async (caller) => {
    for (; !stopped; caller.calls++) {
      const outcome = await call(caller.agent).then(({ status }) => status, String);
      if (caller.outcomes.at(-1) !== outcome) caller.outcomes.push(outcome);
      await sleep(100);
    }
    if (caller.agent) caller.agent.destroy();
  });
  t.after(() => {
    stopped = true;
    return Promise.all(running);
  });
  /** The runs so far, once each caller has made ten more calls. */
  return async () => {
    const before = callers.map(({ calls }) => calls);
    await until(() => callers.every(({ calls }, index) => calls >= before[index] + 10));
    return callers.map(({ outcomes }) => [...outcomes]);
  };
}

test('the LLM example, on two pods that share one Redis', async (t) => {
  const namespace = await createNamespace(t, 'access');
  await namespace.apply(gatewayWith('llm', { ...ONE_POD, replicas: 2 }), provider(), policies());
  await namespace.kubectl(['rollout', 'status', 'deployment/llm', '--timeout=180s']);
  await until(async () => assert.equal((await readyPods(namespace, 'llm')).length, 2));
  const client = await connect(namespace, 'llm');
  const call = (key, { tokens = 1, agent = false } = {}) => {
    const body = JSON.stringify({ model: 'small-1', max_tokens: tokens });
    return client.request('/v1/chat/completions', { method: 'POST', headers: { 'x-api-key': key }, body, agent });
  };
  const everywhere = (key, status) => onEveryPod(async () => assert.equal((await call(key)).status, status));
  const resolved = (expected) => expectCondition(namespace, 'accesspolicy/llm', 'ResolvedRefs', expected);
  const pods = async () =>
    (await readyPods(namespace, 'llm')).map(({ metadata, status }) => [
      metadata.name,
      status.containerStatuses[0].restartCount,
    ]);
  const firstPods = await pods();

  await t.test('the policy is accepted, kubectl lists it, and the role for policies covers it', async () => {
    await expectCondition(namespace, 'accesspolicy/llm', 'Accepted', 'True/Accepted');
    await resolved('True/ResolvedRefs');
    assert.match(await namespace.kubectl(['get', 'hopgate']), /accesspolicy\.hopgate\.io\/llm .*True/);
    const { rules } = await namespace.get('clusterrole/hopgate-policy-editor');
    assert.ok(rules.some(({ resources }) => resources.includes('accesspolicies')));
  });

  await t.test(
    'both tenants reach the provider with its key, each on its own plan, and a made-up key does not',
    async () => {
      await everywhere('globex-key', 200);
      await everywhere('made-up', 401);
      assert.equal((await call('acme-key', { tokens: 10_000 })).status, 200);
      assert.equal((await call('acme-key', { tokens: 95_000 })).status, 429);
      assert.equal((await call('globex-key', { tokens: 120_000 })).status, 200);
      const usage = ['cli/main.ts', 'usage', `${namespace.name}/llm-tokens`, '--json'];
      const { buckets } = JSON.parse(await run(process.execPath, usage));
      const plans = buckets.map(({ entries, limit }) => `${entries.tenant} ${limit}`);
      assert.deepEqual(plans.sort(), ['acme 100000', 'globex 1000000']);
    },
  );

  await t.test("a key is revoked under traffic, and none of the other tenant's calls fails", async (t) => {
    const [acme, globex] = ['acme-key', 'globex-key'].map((key) => keepCalling(t, (agent) => call(key, { agent })));
    assert.deepEqual(await acme(), [[200], [200]]);
    await namespace.patch('secret/llm-tenants', { data: { acme: null } });
    await everywhere('acme-key', 401);
    // New connections may meet both pods while only one has the change.
    for (const outcomes of await acme()) assert.match(outcomes.join(' '), /^200 401( 200 401)*$/);
    assert.deepEqual(await globex(), [[200], [200]]);
  });

  await t.test("the provider's key follows its Secret, and is sent only while that has the label", async () => {
    const setToken = (token) => namespace.patch('secret/llm-provider', { stringData: { token } });
    await setToken('withdrawn-key');
    await onEveryPod(async () => assert.match((await call('globex-key')).text, /not the provider's key/));
    await setToken('provider-key');
    await everywhere('globex-key', 200);
    await namespace.kubectl(['label', 'secret/llm-provider', 'hopgate.io/credential-']);
    await resolved('False/RefNotPermitted');
    await everywhere('globex-key', 500);
    await namespace.kubectl(['label', 'secret/llm-provider', 'hopgate.io/credential=true']);
    await everywhere('globex-key', 200);
  });

  await t.test('no pod was restarted, and none shows a key', async () => {
    assert.deepEqual(await pods(), firstPods);
    const probe = "fetch('http://127.0.0.1:9901/config').then((answer) => answer.text()).then(console.log)";
    for (const [pod] of firstPods) {
      const config = await namespace.kubectl(['exec', pod, '--', 'node', '-e', probe]);
      assert.match(config, /backendCredential/);
      assert.doesNotMatch(config + (await namespace.kubectl(['logs', pod])), /(provider|withdrawn|acme|globex)-key/);
    }
  });
});
