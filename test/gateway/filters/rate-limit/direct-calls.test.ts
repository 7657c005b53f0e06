import assert from 'node:assert/strict';
import net from 'node:net';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { DirectCalls } from '../../../../gateway/filters/rate-limit/stores/direct-calls.ts';
import { Script } from '../../../../gateway/filters/rate-limit/stores/script-call.ts';
import { connectRedis, whenReady } from '../../../../gateway/services/redis/connect.ts';
import { listen } from '../../../support/http.ts';
import { startRedis } from '../../../support/redis.ts';

const ECHO = `
if ARGV[1] == 'error' then return redis.error_reply('ERR refused') end
if ARGV[1] == 'number' then return 1 end
return ARGV[1]`;

/** A connection on which Redis's bytes arrive in pieces of `size`. */
async function connect(t, size) {
  const redis = await startRedis(t);
  const relay = net.createServer({ noDelay: true }, async (socket) => {
    const server = net.connect(new URL(redis.url).port, '127.0.0.1');
    socket.on('error', () => {}).pipe(server);
    for await (const chunk of server) {
      for (let at = 0; at < chunk.length; at += size) await turn(socket.write(chunk.subarray(at, at + size)));
    }
    socket.end();
  });
  const client = await connectRedis(`redis://127.0.0.1:${(await listen(t, relay)).port}`, { quiet: true });
  t.after(() => client.disconnect());
  await whenReady(client);
  const [direct, script] = [new DirectCalls(client), new Script(ECHO)];
  const call = (input) =>
    direct.send(script.commandFor(direct, ['key'], input), () => script.run(client, ['key'], input)).then(String);
  return { admin: redis.client, client, direct, call };
}

for (const size of [1, 7, 1 << 20]) {
  test(`each reply finds its caller, also when it arrives in pieces of ${size}`, async (t) => {
    const { client, direct, call } = await connect(t, size);
    const inputs = ['', '\r\n$1\r\n', '-ERR', 'é'.repeat(100)];
    assert.ok(direct.isFree);
    const replies = [call('error').catch(({ message }) => message), ...inputs.map(call), client.echo('own')];
    assert.equal(direct.isFree, false, 'ioredis is owed a reply');
    assert.deepEqual(await Promise.all(replies), ['ERR refused', ...inputs, 'own']);
    assert.ok(direct.isFree);
  });
}

test('a script that Redis has lost is sent again', async (t) => {
  const { admin, call } = await connect(t, 1 << 20);
  await call('first');
  await admin.script('FLUSH');
  assert.deepEqual([await call('second'), await call('third')], ['second', 'third']);
});

test('a reply of another kind ends the connection, and with it the calls behind', async (t) => {
  const { direct, call } = await connect(t, 1 << 20);
  await Promise.all(['number', 'next'].map((input) => assert.rejects(call(input), /Connection is closed/)));
  assert.equal(direct.isFree, false);
});
