import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTranslator } from '../../../operator/translate/index.ts';
import { gateway, policy, route } from '../../support/manifests.ts';

const [monthly, rate] = [
  { tokens: 10, resets: 'Month' },
  { tokens: 10, per: '1s' },
];
const entries = [{ key: 'tenant', header: 'X-Tenant' }];
const RESOURCES = [
  gateway(),
  route('app'),
  policy('RateLimitDescriptor', 'monthly', 'app', { limit: monthly }),
  policy('RateLimitDescriptor', 'rate', 'app', { limit: rate }),
  policy('RateLimitDescriptor', 'overridden', 'app', {
    entries,
    limit: rate,
    overrides: [{ entries: { tenant: 'a' }, limit: monthly }],
  }),
];

test('a Gateway and its calendar quotas say that they are not durable, for as long as that is so', () => {
  const translate = createTranslator();
  const marked = (notDurable) =>
    translate(RESOURCES, { standalone: true, notDurable })
      .statuses.flatMap(({ resource, status }) =>
        (status.conditions ?? status.ancestors?.[0].conditions ?? [])
          .filter(({ type }) => type === 'hopgate.io/Durable')
          .map(({ status, reason }) => `${resource.metadata.name} ${status} ${reason}`),
      )
      .sort();
  for (const reason of ['NoVolume', 'NoRedis']) {
    const expected = ['edge', 'monthly', 'overridden'].map((name) => `${name} False ${reason}`);
    assert.deepEqual(marked({ reason, except: ['other/edge'] }), expected);
  }
  assert.deepEqual(marked({ reason: 'NoVolume', except: ['default/edge'] }), []);
  assert.deepEqual(marked(undefined), []);
});
