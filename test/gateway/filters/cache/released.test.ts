import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startRedis } from '../../../support/redis.ts';
// What commit cc706c5 left in Redis for the two requests below. PAGE stands for 64 KiB of `a`.
import commands from './released-v1.json' with { type: 'json' };
import { cachedApp, FRESH, makeClock, startOrigin, startPod, statusOf } from './support.ts';

test('objects that the first release stored in Redis are hits, and can be purged', async (t) => {
  const redis = await startRedis(t);
  for (const command of commands)
    await redis.client.call(...command.map((part) => (part === 'PAGE' ? 'a'.repeat(65_536) : part)));
  const origin = await startOrigin(t, { headers: FRESH });
  const spec = { store: 'Shared', key: { excludeQuery: ['x'], headers: ['X-Plan'] } };
  const pod = await startPod(t, cachedApp(origin, spec), makeClock(), { redis: redis.url });

  const small = await pod.get('/small?b=1&x=2', { 'Accept-Language': 'de', 'X-Plan': 'free' });
  assert.deepEqual([statusOf(small), small.text], ['hopgate; hit; ttl=60', 'stored by cc706c5']);
  assert.equal((await pod.get('/large')).body.toString(), 'a'.repeat(20 * 65_536));
  assert.equal((await pod.get('/large', { Range: 'bytes=-3' })).text, 'aaa');
  assert.equal(origin.requests.length, 0);
  assert.equal(await pod.purge({ tag: 't' }), 2);
  assert.equal(await pod.text('/large'), '1');
});
