import assert from 'node:assert/strict';
import { test } from 'node:test';
import { policy } from '../support/manifests.ts';
import { gatewayApiFiles } from './setup.ts';
import { connect, expectCondition, gatewayWith, redirectRoute } from './support/gateways.ts';
import { createNamespace, helm, kubectl, system, until } from './support/kubectl.ts';
import { uninstall } from './support/release.ts';

const CRD = 'crd/cachepolicies.hopgate.io';

// It ends with the release installed again, on the Gateway API's experimental channel.
test("the release's life", async (t) => {
  const namespace = await createNamespace(t, 'uninstall');
  await namespace.apply(gatewayWith('edge'), redirectRoute('edge', 'kept'), policy('CachePolicy', 'kept', 'kept'));
  const client = await connect(namespace, 'edge');
  const input = await helm(['get', 'values', 'hopgate', '-o', 'json']);
  // The later tests need the small CPU requests again.
  t.after(() => helm(['upgrade', '--install', 'hopgate', 'charts/hopgate', '-f', '-', '--wait'], { input }));
  // Every value is the chart's default, but for the images' names.
  const { image, redis, cacheRedis } = JSON.parse(input);
  const values = JSON.stringify({ image, redis, cacheRedis });
  const install = () => helm(['install', 'hopgate', 'charts/hopgate', '-f', '-', '--wait'], { input: values });

  await t.test('an upgrade brings the CRDs up to date', async () => {
    const shortNames = async () => (await system.get(CRD)).spec.names.shortNames;
    const current = await shortNames();
    // As an older chart would have left it.
    const { apiVersion, kind, metadata, spec } = await system.get(CRD);
    const { name, labels, annotations } = metadata;
    const older = { apiVersion, kind, metadata: { name, labels, annotations }, spec };
    spec.names.shortNames = ['older'];
    await kubectl(['apply', '--server-side', '--field-manager=helm', '-f', '-'], { input: JSON.stringify(older) });
    assert.deepEqual(await shortNames(), ['older']);
    await helm(['upgrade', 'hopgate', 'charts/hopgate', '--reuse-values']);
    assert.deepEqual(await shortNames(), current);
  });

  await t.test("an uninstall removes the release, and leaves users' policies and Gateways serving", async () => {
    await uninstall();
    assert.deepEqual(await system.list('gatewayclasses,clusterroles', '-l', 'app.kubernetes.io/part-of=hopgate'), []);
    assert.equal((await namespace.list('cachepolicies')).length, 1);
    assert.equal((await client.request('/kept')).status, 302);
  });

  await t.test('without the Gateway API, an install says what is missing', async () => {
    await namespace.delete('gateway/edge');
    await until(async () => assert.deepEqual(await namespace.list('deployments'), []));
    await kubectl(['delete', '--ignore-not-found', ...gatewayApiFiles('standard')]);
    await until(async () => assert.doesNotMatch(await kubectl(['api-versions']), /^gateway\.networking\.k8s\.io/m));
    await assert.rejects(install(), /The Gateway API CRDs are not installed\. Install them first: kubectl apply/);
  });

  await t.test(
    'a new install with the defaults, on the experimental channel, takes up the CRDs that were left',
    async () => {
      // The policy that forbids this change of channel takes a moment to go.
      await until(() => kubectl(['apply', '--server-side', ...gatewayApiFiles('experimental')]));
      await kubectl(['wait', '--for=condition=Established', '--timeout=120s', 'crd', '--all']);
      await until(async () =>
        assert.match(await kubectl(['api-resources', '--api-group=gateway.networking.k8s.io']), /GatewayClass/),
      );
      await install();
      await system.apply(redirectRoute('hopgate', 'again'));
      const again = await connect(system, 'hopgate');
      await until(async () => assert.equal((await again.request('/again')).status, 302));
      await expectCondition(namespace, 'cachepolicy/kept', 'Accepted', 'False/TargetNotFound');
      await system.delete('httproute/again');
    },
  );
});
