import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  connect,
  expectCondition,
  GATEWAY_API,
  gatewayWith,
  ONE_POD,
  parametersMap,
  readyPods,
  redirectRoute,
} from './support/gateways.ts';
import { createNamespace, IS_BUILT_IN, until } from './support/kubectl.ts';

const OWNED = 'serviceaccounts,services,deployments,horizontalpodautoscalers,poddisruptionbudgets';
const NO_PODS = { ...ONE_POD, replicas: 0 };

test("a Gateway's objects", async (t) => {
  const namespace = await createNamespace(t, 'provision');
  const objectsOf = (gateway) => namespace.list(OWNED, '-l', `${GATEWAY_API}/gateway-name=${gateway}`);
  const parameters = { autoscaling: { minReplicas: 1, maxReplicas: 1 }, shutdownDelay: '0s' };
  const infrastructure = { labels: { team: 'blue' }, annotations: { note: 'a: "b"\n$(c)' } };
  await namespace.apply(gatewayWith('edge', parameters, { infrastructure }), redirectRoute('edge', 'here'));
  const client = await connect(namespace, 'edge');

  await t.test('are owned by it, and carry its infrastructure labels and annotations', async () => {
    const { uid } = (await namespace.get('gateway/edge')).metadata;
    const objects = await objectsOf('edge');
    assert.equal(objects.length, 5);
    for (const { metadata } of objects) assert.equal(metadata.ownerReferences[0].uid, uid);
    for (const { metadata } of [...objects, ...(await readyPods(namespace, 'edge'))]) {
      assert.deepEqual([metadata.labels.team, metadata.annotations.note], ['blue', infrastructure.annotations.note]);
    }
    const { spec } = await namespace.get('service/edge-hopgate');
    assert.deepEqual([spec.type, spec.externalTrafficPolicy], ['LoadBalancer', 'Local']);
    assert.deepEqual(
      spec.ports.map(({ targetPort }) => targetPort),
      [80],
    );
  });

  await t.test('are repaired when changed, unlabelled or deleted', async () => {
    await namespace.patch('hpa/edge-hopgate', { spec: { maxReplicas: 7 } });
    await namespace.patch('service/edge-hopgate', { spec: { externalTrafficPolicy: 'Cluster' } });
    await namespace.kubectl(['label', 'serviceaccount/edge-hopgate', 'app.kubernetes.io/managed-by-']);
    await namespace.kubectl(['delete', 'pdb/edge-hopgate', '--wait=false']);
    await until(async () => {
      const [account, service, , autoscaler, budget] = await objectsOf('edge');
      assert.equal(account.metadata.labels['app.kubernetes.io/managed-by'], 'hopgate-operator');
      assert.equal(service.spec.externalTrafficPolicy, 'Local');
      assert.equal(autoscaler.spec.maxReplicas, 1);
      assert.equal(budget.kind, 'PodDisruptionBudget');
    });
  });

  await t.test('follow a new listener without a new pod, but never to the admin port', async () => {
    const [pod] = await readyPods(namespace, 'edge');
    const listeners = [80, 8080, 9901].map((port) => ({ name: `http-${port}`, port, protocol: 'HTTP' }));
    await namespace.patch('gateway/edge', { spec: { listeners } });
    await until(async () =>
      assert.equal((await client.request('/here', { port: 8080, signal: AbortSignal.timeout(1000) })).status, 302),
    );
    const { status } = await expectCondition(namespace, 'gateway/edge', 'Programmed', 'True/Programmed');
    assert.equal(status.listeners[2].conditions.find(({ type }) => type === 'Accepted').reason, 'PortUnavailable');
    assert.deepEqual(
      (await namespace.get('service/edge-hopgate')).spec.ports.map(({ port }) => port),
      [80, 8080],
    );
    assert.equal((await readyPods(namespace, 'edge'))[0].metadata.uid, pod.metadata.uid);
  });

  await t.test('keep serving, and get new routes, while its parameters ask for more than they may', async () => {
    await namespace.apply(parametersMap('edge', { ...parameters, image: 'other:1' }));
    const { message } = await expectCondition(namespace, 'gateway/edge', 'Accepted', 'False/InvalidParameters');
    assert.match(message, /parameters\.yaml of the ConfigMap edge: Unrecognized key: "image"/);
    await namespace.apply(redirectRoute('edge', 'later'));
    await until(async () => assert.equal((await client.request('/later')).status, 302));
    await namespace.apply(parametersMap('edge', parameters));
    await expectCondition(namespace, 'gateway/edge', 'Programmed', 'True/Programmed');
  });

  await t.test('take a static address', { skip: !IS_BUILT_IN && 'depends on the load balancer' }, async () => {
    const ask = (...addresses) => namespace.patch('gateway/edge', { spec: { addresses } });
    await ask({ type: 'Hostname', value: 'edge.test' });
    await expectCondition(namespace, 'gateway/edge', 'Accepted', 'False/UnsupportedAddress');
    await ask({ value: '192.0.2.1' }, { value: '10.97.0.9' });
    await expectCondition(namespace, 'gateway/edge', 'Programmed', 'False/AddressNotUsable');
    await ask({ value: '10.97.0.9' });
    const moved = await connect(namespace, 'edge');
    assert.deepEqual([moved.host, (await moved.request('/here')).status], ['10.97.0.9', 302]);
    await ask({ type: 'IPAddress' });
    assert.notEqual((await connect(namespace, 'edge')).host, '10.97.0.9');
  });

  await t.test('serve through the Service, with no address published, while no load balancer answers', async () => {
    const service = { loadBalancerClass: 'example.test/absent' };
    await namespace.apply(gatewayWith('bare', { ...ONE_POD, service }), redirectRoute('bare', 'bare'));
    const { status } = await expectCondition(namespace, 'gateway/bare', 'Programmed', 'True/Programmed');
    const { clusterIP } = (await namespace.get('service/bare-hopgate')).spec;
    assert.deepEqual(status.addresses ?? [], []);
    const signal = () => AbortSignal.timeout(1000);
    await until(async () =>
      assert.equal((await client.request('/bare', { host: clusterIP, signal: signal() })).status, 302),
    );
  });

  await t.test('exist for a name of 253 characters, with dots and a leading digit', async () => {
    const name = `1.${'a'.repeat(251)}`;
    await namespace.apply(gatewayWith(name));
    await expectCondition(namespace, `gateway/${name}`, 'Programmed', 'True/Programmed');
  });

  await t.test("never replace someone else's", async () => {
    await namespace.kubectl(['create', 'serviceaccount', 'taken-hopgate']);
    await namespace.apply(gatewayWith('taken', NO_PODS));
    const { message } = await expectCondition(namespace, 'gateway/taken', 'Programmed', 'False/NoResources');
    assert.match(message, /ServiceAccount taken-hopgate exists already/);
    assert.deepEqual(await objectsOf('taken'), []);
    await namespace.delete('serviceaccount/taken-hopgate');
    await expectCondition(namespace, 'gateway/taken', 'Programmed', 'False/Pending');
  });

  await t.test('go when it moves to another class, or is deleted', async () => {
    await until(async () => assert.equal((await objectsOf('taken')).length, 4));
    await namespace.patch('gateway/taken', { spec: { gatewayClassName: 'another' } });
    await namespace.delete('gateway/edge');
    await until(async () => assert.deepEqual([...(await objectsOf('taken')), ...(await objectsOf('edge'))], []));
  });
});
