import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LEASE_SCRIPT, leaseArguments } from '../../../../gateway/filters/cache/redis/lease-script.ts';
import { DONE, LeaseTable, WAIT } from '../../../../gateway/filters/cache/tiers/lease-table.ts';
import { startRedis } from '../../../support/redis.ts';

/** Each takes a call and the time, so that no result depends on how fast the machine is. */
const tables = {
  "a pod's table": async () => {
    const table = new LeaseTable();
    return async (call, now) => table.answer(call, now);
  },
  Redis: async (t) => {
    const { client } = await startRedis(t);
    const script = LEASE_SCRIPT.replace("redis.call('TIME')", '{0, ARGV[6] * 1000}').replace(
      /redis.call\('PEXPIRE'.*/,
      '',
    );
    return (call, now) => client.eval(script, 1, call.name, ...leaseArguments(call), now);
  },
};

for (const [name, start] of Object.entries(tables)) {
  test(`${name} has near fetches waited for, and far ones go ahead`, async (t) => {
    const ask = await start(t);
    const claim = (token, from, to, now = 0) => ask({ verb: 'claim', name: 'n', token, from, to, waited: false }, now);
    const renew = (token, from, position, to, now) => ask({ verb: 'renew', name: 'n', token, from, position, to }, now);
    assert.deepEqual(await claim('a', 10, 100), [100, 0]);
    assert.deepEqual(await claim('b', 13, 20), [WAIT]);
    assert.deepEqual(await claim('c', 0, 50), [10, 0]);
    assert.deepEqual(await claim('d', 14, 15), [15, 0]);
    assert.deepEqual(await renew('a', 30, 40, 100, 1500), [20]);
    assert.deepEqual(await claim('e', 29, 31, 1500), [30, 0]);
    assert.deepEqual(await claim('f', 43, 44, 3400), [WAIT]);
    assert.deepEqual(await claim('f', 43, 44, 3500), [44, 0]);
  });

  test(`${name} tells those who waited for a head that it is done`, async (t) => {
    const ask = await start(t);
    const claim = (token, waited, now = 0) => ask({ verb: 'claim', name: 'n', token, from: 0, to: 1, waited }, now);
    const release = (token, done) => ask({ verb: 'release', name: 'n', token, done }, 0);
    await claim('a', false);
    await release('a', false);
    assert.deepEqual(await claim('b', true), [1, 0]);
    await release('b', true);
    assert.deepEqual(await claim('c', true), [DONE]);
    assert.deepEqual(await claim('d', false), [1, 1]);
    await release('d', true);
    assert.deepEqual(await claim('e', true, 500), [1, 0]);
  });
}
