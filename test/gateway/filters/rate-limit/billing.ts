import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { addCredit, ledgerPage } from '../../../../gateway/filters/rate-limit/records/index.ts';
import { findPolicy } from '../../../../gateway/filters/rate-limit/usage.ts';
import { connectRedis, whenReady } from '../../../../gateway/services/redis/connect.ts';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { service } from '../../../support/manifests.ts';
import { limitedRoute, PATIENT } from '../../../support/rate-limit.ts';

export const entries = [{ key: 'tenant', header: 'X-Tenant' }];
export const monthly = (tokens) => ({ tokens, resets: 'Month' });
export const EVENTS = { backendRef: { name: 'billing', port: 80 }, path: '/api/v1/events', interval: '1s' };
/** The start of a month that is far enough away for no test to meet it by chance. */
export const NEW_YEAR = Date.UTC(new Date().getUTCFullYear() + 2, 0);
export const monthOf = (time) => new Date(time).toISOString().slice(0, 7);

/** It hears every event, and accepts them while `status` is 204. A repeat of an id must be the same event. */
export async function startReceiver(t) {
  const receiver = { status: 204, heard: new Map(), accepted: new Map(), changed: [] };
  const backend = await startBackend(t, async (request, response) => {
    const { status } = receiver;
    for (const event of await json(request).catch(() => [])) {
      const text = JSON.stringify(event);
      if ((receiver.heard.get(event.id) ?? text) !== text) receiver.changed.push(event);
      receiver.heard.set(event.id, text);
      if (status === 204) receiver.accepted.set(event.id, event);
    }
    response.writeHead(status).end();
  });
  function of(type) {
    assert.deepEqual(receiver.changed, []);
    return [...receiver.accepted.values()].filter((event) => event.type === `io.hopgate.${type}`);
  }
  function sums(filter = () => true) {
    const totals = {};
    for (const { subject, data } of of('usage').filter(filter)) totals[subject] = (totals[subject] ?? 0) + data.cost;
    return Object.fromEntries(Object.entries(totals).filter(([, total]) => total !== 0));
  }
  return Object.assign(receiver, backend, { of, sums });
}

export async function readLedger(client, policy, period) {
  const totals = {};
  let page = {};
  do {
    page = await ledgerPage(client, policy, period, page.cursor);
    for (const { key, spent } of page.buckets) totals[key] = spent;
  } while (page.cursor !== undefined);
  return totals;
}

/** Pods with the descriptor `quota` on that Redis, whose events go to `receiver`. */
export async function startBilled(t, url, spec, { pods: count = 1, handler, ...options } = {}) {
  const [backend, receiver, client] = await Promise.all([
    startBackend(t, handler),
    startReceiver(t),
    connectRedis(url),
  ]);
  t.after(() => client.disconnect());
  await whenReady(client);
  const resources = (quota) => [
    limitedRoute(backend.port, { quota: { entries, ...quota } }),
    service('billing', receiver.port),
  ];
  const start = () => startGateway(t, resources(spec), { redis: url, rateLimiter: PATIENT, ...options });
  const pods = await Promise.all(Array.from({ length: count }, start));
  const policy = () => findPolicy('default/quota', pods[0].gateway.configs);
  const usage = async (tenant, more) =>
    (await pods[0].gateway.usage({ policy: 'default/quota', entries: { tenant }, ...more })).buckets[0];
  let turn = 0;
  const next = () => pods[turn++ % count];
  return {
    pods,
    receiver,
    client,
    usage,
    edit: (quota) => Promise.all(pods.map(({ apply }) => apply(resources(quota)))),
    open: (tenant, path = '/') => next().open(path, { headers: { 'x-tenant': tenant } }),
    call: async (tenant, cost = 1, path = '/') =>
      (await next().send(path, { headers: { 'x-tenant': tenant, 'x-cost': cost } })).status,
    credit: (tenant, amount, id) => addCredit(client, policy(), { entries: { tenant } }, amount, id),
    ledger: (period = monthOf(Date.now())) => readLedger(client, policy(), period),
  };
}
