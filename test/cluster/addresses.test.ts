import assert from 'node:assert/strict';
import { test } from 'node:test';
import { expectCondition, gatewayWith, ONE_POD, operatorPods } from './support/gateways.ts';
import { createNamespace, system, until } from './support/kubectl.ts';

const GRANTED = '192.0.2.7';

// No controller has this class, so the test writes the Services' status as a cloud's would.
const service = { loadBalancerClass: 'example.test/slow' };

test("a Gateway's address while its load balancer has none", async (t) => {
  const namespace = await createNamespace(t, 'addresses');
  await namespace.apply(
    gatewayWith('patient', { ...ONE_POD, replicas: 0, service: { ...service, waitForLoadBalancer: true } }),
    gatewayWith('eager', { ...ONE_POD, replicas: 0, service }),
  );
  const serviceOf = (name) => until(() => namespace.get(`service/${name}-hopgate`));
  const setIngress = (name, ingress) =>
    namespace.patch(`service/${name}-hopgate`, { status: { loadBalancer: { ingress } } }, '--subresource=status');
  const addressesOf = async (name) =>
    ((await namespace.get(`gateway/${name}`)).status.addresses ?? []).map(({ value }) => value);
  const expectAddresses = (name, expected) => until(async () => assert.deepEqual(await addressesOf(name), expected));
  async function expectWaiting(name) {
    await until(async () => {
      const { message } = await expectCondition(namespace, `gateway/${name}`, 'Programmed', 'False/AddressNotAssigned');
      assert.match(message, /Waiting for the load balancer/);
    });
    assert.deepEqual(await addressesOf(name), []);
  }

  await t.test('is none for a Gateway that waits', async () => {
    await expectWaiting('patient');
    await setIngress('patient', [{ ip: GRANTED }]);
    await expectAddresses('patient', [GRANTED]);
  });

  await t.test('is the cluster IP for another, but never again after a grant', async () => {
    await expectAddresses('eager', (await serviceOf('eager')).spec.clusterIPs);
    await setIngress('eager', [{ ip: GRANTED }]);
    await expectAddresses('eager', [GRANTED]);
    await setIngress('eager', null);
    await expectWaiting('eager');
    await expectCondition(namespace, 'gateway/eager', 'hopgate.io/LoadBalancer', 'False/Withdrawn');
  });

  await t.test('not even with new operator pods and a new Service', async () => {
    await system.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/name=hopgate-operator']);
    await namespace.kubectl(['delete', 'service/eager-hopgate', '--wait=false']);
    await until(async () => assert.equal((await operatorPods()).length, 2));
    await serviceOf('eager');
    // The status of a new generation is the new operator's.
    await namespace.patch('gateway/eager', { spec: { listeners: [{ name: 'http', port: 81, protocol: 'HTTP' }] } });
    await expectWaiting('eager');
  });

  await t.test('until the Gateway asks for a cluster IP', async () => {
    await namespace.apply(gatewayWith('eager', { ...ONE_POD, replicas: 0, service: { type: 'ClusterIP' } }));
    await expectAddresses('eager', (await serviceOf('eager')).spec.clusterIPs);
  });
});
