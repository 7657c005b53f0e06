import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { service } from '../../../support/manifests.ts';
import { limitedRoute, PATIENT } from '../../../support/rate-limit.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { EVENTS, entries, monthly } from './billing.ts';

test("an event that the receiver rejects waits, and holds up no other bucket's", async (t) => {
  let unknown = 'b';
  const taken = new Map();
  const receiver = await startBackend(t, async (request, response) => {
    const events = await json(request);
    if (events.some(({ subject }) => subject === unknown)) return response.writeHead(422).end();
    for (const { id, subject, data } of events) taken.set(id, `${subject}${data.cost}`);
    response.end();
  });
  const [backend, redis] = await Promise.all([startBackend(t), startRedis(t)]);
  const quota = { entries, limit: monthly(10), ledger: { events: EVENTS } };
  const resources = [limitedRoute(backend.port, { quota }), service('billing', receiver.port)];
  const pod = await startGateway(t, resources, { redis: redis.url, rateLimiter: PATIENT });
  for (const tenant of 'bac') await pod.send('/', { headers: { 'x-tenant': tenant } });
  await eventually(() => assert.deepEqual([...taken.values()].sort(), ['a1', 'c1']));
  await eventually(() => pod.metric('hopgate_ledger_event_failures_total') > 0);
  unknown = '';
  await eventually(() => assert.deepEqual([...taken.values()].sort(), ['a1', 'b1', 'c1']));
});
