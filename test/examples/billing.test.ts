import assert from 'node:assert/strict';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { ROOT, spawnHopgate } from '../support/command.ts';
import { startBackend } from '../support/http.ts';
import { service } from '../support/manifests.ts';
import { PLANS, startShop } from '../support/metering.ts';
import { startRedis } from '../support/redis.ts';
import { eventually } from '../support/wait.ts';

test("the example's app gives Stripe each charge under one id, although Stripe fails at first", async (t) => {
  const received = [];
  const stripe = await startBackend(t, async (request, response) => {
    received.push(Object.fromEntries(new URLSearchParams(await text(request))));
    response.writeHead(received.length === 1 ? 500 : 200).end('{}');
  });
  const env = { PORT: '0', STRIPE_API_KEY: 'test', STRIPE_URL: `http://127.0.0.1:${stripe.port}` };
  const app = spawnHopgate(t, [], { env, command: [process.execPath, join(ROOT, 'examples/billing/app.ts')] });
  const port = await eventually(() => Number(/port (\d+)/.exec(app.stdout)[1]));
  const events = { backendRef: { name: 'billing', port: 80 }, path: '/events', interval: '1s' };
  const extra = ['shop', 'other'].map((namespace) => service(`${namespace}/billing`, port));
  const pod = await startShop(t, await startRedis(t), { limit: { ...PLANS, ledger: { events } }, extra });
  await pod.as((await pod.api.signUp('cus_1')).key);

  await eventually(() => received.length > 1, { timeout: 90_000 });
  const [{ identifier, timestamp, ...fields }, again] = received;
  assert.deepEqual(again, received[0]);
  assert.deepEqual(fields, { event_name: 'calls', 'payload[stripe_customer_id]': 'cus_1', 'payload[value]': '1' });
  assert.ok(identifier.length <= 100 && Math.abs(timestamp - Date.now() / 1000) < 86_400);
  assert.equal(stripe.requests[0].url, '/v1/billing/meter_events');
});
