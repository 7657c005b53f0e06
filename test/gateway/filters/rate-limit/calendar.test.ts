import assert from 'node:assert/strict';
import type { ServerResponse } from 'node:http';
import { test } from 'node:test';
import fc from 'fast-check';
import { periodAt } from '../../../../gateway/filters/rate-limit/calendar.ts';
import { CALENDAR, periodOf } from '../../../../gateway/filters/rate-limit/stores/script.ts';
import { burst, left, startLimited, startPods } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';

const at = Date.parse;

for (const [resets, now, next] of [
  ['Hour', '2028-02-29T10:20Z', '2028-02-29T11:00Z'],
  ['Day', '2028-02-28T10:20Z', '2028-02-29T00:00Z'],
  ['Week', '2026-12-27T10:20Z', '2026-12-28T00:00Z'],
  ['Month', '2028-02-01T00:00Z', '2028-03-01T00:00Z'],
  ['Month', '2026-12-31T10:20Z', '2027-01-01T00:00Z'],
]) {
  test(`${resets}: nothing refills from ${now} until ${next}, and then all does`, async (t) => {
    const { send, port, clock } = await startLimited(t, { plan: { limit: { tokens: 3, resets } } });
    clock.now = at(now);
    assert.deepEqual(await burst([port()], 5), { 200: 3, 429: 2 });
    const { headers } = await send('/');
    assert.deepEqual(
      [headers['retry-after'], headers['x-ratelimit-reset']].map(Number),
      Array(2).fill((at(next) - at(now)) / 1000),
    );
    clock.now = at(next) - 1;
    assert.equal((await send('/')).status, 429);
    clock.now++;
    assert.deepEqual(await burst([port()], 5), { 200: 3, 429: 2 });
  });
}

test('a reservation of the last period is not refunded to the new one, and an edit keeps what was spent', async (t) => {
  let held: ServerResponse | undefined;
  const handler = (request, response) => {
    response.setHeader('X-Cost', request.url === '/slow' ? 0 : 40);
    if (request.url === '/slow') held = response;
    else response.end();
  };
  const spec = (limit) => ({ plan: { limit, hitsAddend: { format: '%RESP(x-cost)%', reserve: 40 } } });
  const { send, clock, edit } = await startLimited(t, spec({ tokens: 200, resets: 'Month' }), { handler });
  clock.now = at('2027-01-31T23:59Z');
  const slow = send('/slow');
  await eventually(() => held !== undefined);
  clock.now = at('2027-02-01T00:01Z');
  assert.equal(left(await send('/')).plan, 160);
  held.end();
  await slow;
  assert.equal(left(await send('/')).plan, 120);
  await edit(spec({ tokens: 200, per: '24h' }));
  assert.equal(left(await send('/')).plan, 80);
});

test("Redis's calendar is JavaScript's", async (t) => {
  const { client } = await startRedis(t);
  const script = `${CALENDAR} return {periodAt(tonumber(ARGV[1]), tonumber(ARGV[2]))}`;
  const time = fc.oneof(
    fc.integer({ min: 0, max: at('2500-01-01') }),
    fc.tuple(fc.nat(6000), fc.constantFrom(-1, 0)).map(([months, step]) => Date.UTC(1999, months) + step),
  );
  const agrees = async (resets, now) => {
    const { start, end } = periodAt(resets, now);
    assert.deepEqual(await client.eval(script, 0, periodOf({ resets }), now), [start, end]);
  };
  await fc.assert(fc.asyncProperty(fc.constantFrom('Hour', 'Day', 'Week', 'Month', 'Month'), time, agrees), {
    seed: 16,
    numRuns: 1500,
  });
});

for (const store of ['Redis', 'Sentinel', 'Cluster']) {
  test(`${store}: pods share a month's tokens, which last until its end and no longer`, async (t) => {
    // The test must not straddle the turn of a month.
    await eventually(() => periodAt('Month', Date.now()).end - Date.now() > 60_000, { timeout: 61_000 });
    const { pods, redis } = await startPods(t, store, 2, { plan: { limit: { tokens: 10, resets: 'Month' } } });
    const ports = pods.map(({ port }) => port());
    assert.deepEqual(await burst(ports, 30), { 200: 10, 429: 20 });

    const key = 'hopgate:rl:v1:default/plan:{default/plan}';
    const client = await Promise.any(
      (redis.primaries ?? [redis]).map(({ client }) => client.get(key).then(() => client)),
    );
    const { start, end } = periodAt('Month', Date.now());
    assert.ok(Math.abs((await client.pexpiretime(key)) - end) < 1000);
    const value = await client.getBuffer(key);
    value.writeDoubleLE(start - 1, 8);
    await client.set(key, value);
    await eventually(async () => assert.deepEqual(left(await pods[0].send('/')), { plan: 9 }));
  });
}
