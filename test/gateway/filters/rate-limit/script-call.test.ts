import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Script } from '../../../../gateway/filters/rate-limit/stores/script-call.ts';
import { startRedis } from '../../../support/redis.ts';

test("any text in a script's keys and argument arrives as that text", async (t) => {
  const { client } = await startRedis(t);
  const script = new Script("return table.concat(KEYS, '|') .. '/' .. ARGV[1]");
  for (const keys of [
    ['a', ''],
    ['a\r\n*1\r\n$8\r\nflushall\r\n', 'b'],
    ['é', '日本語\r\n'],
    ['k'.repeat(255), 'k'.repeat(256)],
  ]) {
    assert.equal(String(await script.run(client, keys, keys[0])), `${keys.join('|')}/${keys[0]}`);
  }
  const calls = await client.info('commandstats');
  assert.match(calls, /cmdstat_eval:calls=1,/);
  assert.match(calls, /cmdstat_evalsha:calls=3,/);
});

test("a script's own error is not tried again", async (t) => {
  const { client } = await startRedis(t);
  const script = new Script("redis.call('INCR', KEYS[1]) return redis.error_reply('ERR refused')");
  await assert.rejects(script.run(client, ['count'], ''), /refused/);
  assert.equal(await client.get('count'), '1');
});
