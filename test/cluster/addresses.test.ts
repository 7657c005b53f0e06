import assert from 'node:assert/strict';
import { test } from 'node:test';
import { expectCondition, gatewayWith, ONE_POD } from './support/gateways.ts';
import { createNamespace, until } from './support/kubectl.ts';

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

  await t.test('is none for another, which waits only once an address is withdrawn', async () => {
    await serviceOf('eager');
    await expectCondition(namespace, 'gateway/eager', 'Programmed', 'False/Pending');
    await expectCondition(namespace, 'gateway/eager', 'hopgate.io/LoadBalancer', 'False/Pending');
    assert.deepEqual(await addressesOf('eager'), []);
    await setIngress('eager', [{ ip: GRANTED }]);
    await expectAddresses('eager', [GRANTED]);
    await setIngress('eager', null);
    await expectWaiting('eager');
    await expectCondition(namespace, 'gateway/eager', 'hopgate.io/LoadBalancer', 'False/Withdrawn');
  });

  await t.test('is the cluster IP only for a Gateway that asks for one', async () => {
    await namespace.apply(gatewayWith('eager', { ...ONE_POD, replicas: 0, service: { type: 'ClusterIP' } }));
    await expectAddresses('eager', (await serviceOf('eager')).spec.clusterIPs);
  });
});
