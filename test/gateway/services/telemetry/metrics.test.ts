import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Exchange } from '../../../../gateway/engine/exchange.ts';
import { causes } from '../../../../gateway/engine/failure.ts';
import { Response } from '../../../../gateway/engine/response.ts';
import { externalAuth } from '../../../../gateway/filters/external-auth/index.ts';
import { EventSender } from '../../../../gateway/filters/rate-limit/events/sender.ts';
import { MAX_SERIES, Metrics } from '../../../../gateway/services/telemetry/metrics.ts';
import { prometheusText } from '../../../../gateway/services/telemetry/prometheus.ts';
import { snapshot } from '../../../../gateway/services/telemetry/snapshot.ts';
import { MAX_TIMED_ROUTES, TrafficMetrics } from '../../../../gateway/services/telemetry/traffic.ts';
import { metrics as operatorMetrics, serveMetrics } from '../../../../operator/metrics.ts';
import { runHopgate, scratchFolder } from '../../../support/command.ts';
import { send, startBackend } from '../../../support/http.ts';
import { startRedis } from '../../../support/redis.ts';
import { eventually } from '../../../support/wait.ts';
import { alerts, queries } from './dashboard.ts';
import { startStory } from './story.ts';

/** Values by their names and labels, as written. */
function scrape(...registries) {
  const lines = prometheusText(registries.map(snapshot)).split('\n');
  const samples = lines.filter((line) => /^\w/.test(line)).map((line) => line.split(/ (?=\S+$)/));
  return Object.fromEntries(samples.map(([series, value]) => [series, Number(value)]));
}

test('traffic is counted once for each client request, under its first route', async (t) => {
  const { gateway, send, metric } = await startStory(t);
  await send('/download/a');
  await send('/download/a', { method: 'PUT', body: 'abc' });
  await send('/download/status/503');
  const missing = await send('/files/a');
  await eventually(() => metric('hopgate_requests_total') === 4);
  assert.partialDeepStrictEqual(scrape(gateway.metrics), {
    'hopgate_requests_total{code="200"}': 2,
    'hopgate_route_requests_total{route="default/app",class="2xx"}': 2,
    'hopgate_route_requests_total{route="default/app",class="5xx"}': 1,
    'hopgate_route_requests_total{route="_none",class="4xx"}': 1,
    'hopgate_request_duration_seconds_count{route="default/app"}': 3,
    'hopgate_local_replies_total{cause="no_route"}': 1,
    hopgate_received_bytes_total: 3,
    hopgate_sent_bytes_total: 16 + missing.body.length,
    hopgate_active_requests: 0,
  });
});

test('a request is active until its client leaves, and then counts as 499', async (t) => {
  const { app, open, metric } = await startStory(t);
  const client = new AbortController();
  const refused = assert.rejects(open('/download/hang', { signal: client.signal }));
  await eventually(() => app.requests.length === 1);
  assert.equal(metric('hopgate_active_requests'), 1);
  client.abort();
  await refused;
  await eventually(() => metric('hopgate_requests_total', { code: '499' }) === 1);
  assert.equal(metric('hopgate_incomplete_requests_total', { ending: 'client_aborted' }), 1);
  assert.equal(metric('hopgate_active_requests'), 0);
});

test('a blocked event loop shows as delay', async (t) => {
  const { gateway } = await startStory(t);
  const before = scrape(gateway.metrics).hopgate_event_loop_delay_seconds_sum;
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  await eventually(() => {
    const after = scrape(gateway.metrics);
    const slowTicks =
      after.hopgate_event_loop_delay_seconds_count - after['hopgate_event_loop_delay_seconds_bucket{le="0.25"}'];
    return (
      slowTicks > 0 && after.hopgate_event_loop_delay_seconds_sum - before > 0.25 && after.process_cpu_seconds_total > 0
    );
  });
});

test('5,000 routes make a bounded number of series, and every request still counts', () => {
  const metrics = new Metrics();
  const traffic = new TrafficMetrics(metrics);
  for (let i = 0; i < 5000; i++) {
    const exchange = new Exchange({ address: '127.0.0.1', port: 80 }, 'HTTP/1.1');
    exchange.hops.push({ route: { id: `default/route-${i}` } });
    exchange.response = new Response(i % 2 ? 200 : 503);
    traffic.end(exchange, 'complete', 1);
  }
  const samples = Object.entries(scrape(metrics));
  for (const [name, most] of [
    ['hopgate_requests_total', 2],
    ['hopgate_route_requests_total', MAX_SERIES + 1],
    ['hopgate_request_duration_seconds_count', MAX_TIMED_ROUTES + 2],
  ]) {
    const values = samples.filter(([series]) => series.startsWith(`${name}{`)).map(([, value]) => value);
    assert.deepEqual([values.length, values.reduce((a, b) => a + b)], [most, 5000], name);
  }
});

test("workers' counters and histograms add up, and their gauges stay apart", () => {
  const workers = [1, 2].map((n) => {
    const metrics = new Metrics();
    const counter = metrics.counter('a_total', 'A.', ['name']);
    counter.series('both').value = n;
    counter.series(`"only\\${n}"\n`).value = 7;
    metrics.histogram('b_seconds', 'B.', [1]).series().record(n);
    metrics.gauge('c', 'C.', () => n);
    return metrics;
  });
  assert.deepEqual(scrape(...workers), {
    'a_total{name="both"}': 3,
    'a_total{name="\\"only\\\\1\\"\\n"}': 7,
    'a_total{name="\\"only\\\\2\\"\\n"}': 7,
    'b_seconds_bucket{le="1"}': 1,
    'b_seconds_bucket{le="+Inf"}': 2,
    b_seconds_count: 2,
    b_seconds_sum: 3,
    'c{worker="0"}': 1,
    'c{worker="1"}': 2,
  });
});

async function servedNames(t) {
  // Each of the cache's tiers brings its own metrics.
  const tiers = { cacheRedis: (await startRedis(t)).url, cacheDisk: { path: scratchFolder(t), size: 2 ** 30 } };
  const { gateway } = await startStory(t, tiers);
  // These come with the first route that uses them.
  externalAuth({ allowedResponseHeaders: [] }, undefined, gateway.metrics);
  new EventSender(undefined, gateway.metrics);
  // The SDK serves no metric before its first value.
  for (const instrument of Object.values(operatorMetrics)) (instrument.add ?? instrument.record).call(instrument, 1);
  const operator = await send((await startBackend(t, serveMetrics)).port, '/metrics');
  // Only a whole process has the metrics of the memory budget.
  const whole = await (await runHopgate(t, [])).admin('/metrics');
  const text = prometheusText([snapshot(gateway.metrics)]) + whole.text + operator.text;
  const served = [...text.matchAll(/^# TYPE (\w+)/gm)].map((match) => match[1]);
  // A gauge with a label is in the text only while it has a value.
  return { gateway, text, names: [...served, ...gateway.metrics.labelledGauges.keys()] };
}

test('every metric and label on the dashboard and in the alerts exists', async (t) => {
  const { gateway, text, names } = await servedNames(t);
  const fromPrometheus = ['namespace', 'gateway', 'instance', 'le'];
  const families = snapshot(gateway.metrics);
  const labelsOf = (name) => [
    ...([...families.counters, ...families.histograms].find((family) => family.name === name)?.labels ?? []),
    gateway.metrics.labelledGauges.get(name)?.label,
    ...(new RegExp(`^${name}\\{.*`, 'm').exec(text)?.[0].match(/\w+(?==")/g) ?? []),
  ];
  assert.ok(queries.length > 0 && alerts.length > 0);
  for (const { expr, legendFormat = '' } of [...queries, ...alerts]) {
    const used = expr.match(/(?:hopgate|process)_\w+/g).map((name) => name.replace(/_bucket$/, ''));
    for (const name of used) assert.ok(names.includes(name), `${name} is not served`);
    if (used[0].startsWith('hopgate_operator_')) continue;
    const known = [...used.flatMap(labelsOf), ...fromPrometheus];
    const labels = `${expr} ${legendFormat}`.match(/\w+(?=[=!])|(?<=by \([\w, ]*)\w+|(?<=\{\{)\w+/g);
    for (const label of labels) assert.ok(known.includes(label), `${label} in ${expr}`);
    for (const cause of expr.match(/(?<=cause=")\w+/g) ?? []) {
      assert.ok(
        Object.values(causes).some(({ name }) => name === cause),
        `${cause} is no cause`,
      );
    }
  }
});

test('the manual lists every metric that is served, and every alert', async (t) => {
  const manual = readFileSync(new URL('../../../../docs/operating/telemetry.md', import.meta.url), 'utf8');
  const { names } = await servedNames(t);
  assert.deepEqual(
    [...names, ...alerts.map(({ alert }) => alert)].filter((name) => !manual.includes(`\`${name}\``)),
    [],
  );
});
