import assert from 'node:assert/strict';
import { test } from 'node:test';
import { replaceConfigs } from '../../../../gateway/process/config-stream/update.ts';
import { translate } from '../../../../operator/translate/index.ts';
import { gateway, policy, route, service } from '../../../support/manifests.ts';

/** Through JSON, as a pod gets it. */
function configsWith(port) {
  const cache = policy('CachePolicy', 'cache', 'edge');
  const targetRefs = ['a', 'b'].map((name) => ({ kind: 'HTTPRoute', name }));
  const resources = [
    gateway(),
    route('a'),
    route('b'),
    service('a', port),
    service('b', 2),
    { ...cache, spec: { targetRefs } },
  ];
  const { gateways } = translate(resources.flat(), { standalone: true });
  return JSON.parse(JSON.stringify([...gateways.values()].map(({ config }) => config)));
}

test('routes share a policy that they both have, and a reload keeps what it does not change', () => {
  const first = replaceConfigs([], configsWith(1));
  assert.deepEqual(first, configsWith(1));
  const [a, b] = Object.values(first[0].routes).map(({ rules }) => rules[0].policies.cache);
  assert.equal(a.id, 'default/cache');
  assert.equal(a, b);

  const second = replaceConfigs(first, configsWith(3));
  assert.deepEqual(second, configsWith(3));
  for (const [key, kept] of Object.entries(first[0].routes)) assert.equal(second[0].routes[key], kept);
});
