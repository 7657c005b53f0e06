import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { test } from 'node:test';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { freePort } from '../../../support/ports.ts';
import { eventually } from '../../../support/wait.ts';
import { setVariables, startCollector } from './collector.ts';
import { capture, startStory } from './story.ts';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const CALLER = '00f067aa0ba902b7';
const SAMPLED = `00-${TRACE}-${CALLER}-01`;

async function traced(t, variables = {}) {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1', ...variables });
  const collector = await startCollector(t);
  return { collector, ...(await startStory(t, { otlp: collector.url })) };
}

const outline = ({ kind, name, children }) => [kind, name, ...children.map(outline)];

test('a redirected, limited and cached request is one trace under its caller', async (t) => {
  const { collector, app, store, send } = await traced(t);
  const before = BigInt(Date.now() - 5) * 1_000_000n;
  const headers = { host: 'shop.test:8080', traceparent: SAMPLED, tracestate: 'vendor=7', 'user-agent': 'probe' };
  assert.equal((await send('/download/a?page=2&token=hunter2', { headers })).text, 'the file');

  const root = await collector.tree(TRACE);
  assert.deepEqual(outline(root), [
    'server',
    'GET /download',
    ['internal', 'hop default/app', ['client', 'GET']],
    ['internal', 'hop default/store', ['client', 'GET']],
  ]);
  assert.equal(root.parentId, CALLER);
  const { 'hopgate.request_id': requestId, ...attributes } = root.attributes;
  assert.equal(requestId, app.requests[0].headers['x-request-id']);
  assert.deepEqual(attributes, {
    'http.request.method': 'GET',
    'http.route': '/download',
    'http.response.status_code': 200,
    'http.response.body.size': 8,
    'url.scheme': 'http',
    'url.path': '/download/a',
    'url.query': 'page=2&token=REDACTED',
    'server.address': 'shop.test',
    'server.port': 8080,
    'client.address': '127.0.0.1',
    'network.peer.address': '127.0.0.1',
    'network.protocol.version': '1.1',
    'user_agent.original': 'probe',
  });

  const [first, second] = root.children;
  assert.equal(first.attributes['hopgate.route'], 'default/app');
  assert.equal(second.attributes['hopgate.hop.via'], 'handoff');
  assert.equal(second.attributes['hopgate.cache.outcome'], 'miss');
  assert.match(second.children[0].attributes['url.full'], /\/files\/a\?part=1&X-Amz-Signature=REDACTED$/);
  for (const [backend, hop] of [
    [app, first],
    [store, second],
  ]) {
    assert.equal(backend.requests[0].headers.traceparent, `00-${TRACE}-${hop.children[0].id}-01`);
    assert.equal(backend.requests[0].headers.tracestate, 'vendor=7');
    assert.equal(hop.children[0].attributes['server.port'], backend.port);
  }

  const decision = first.events.find(({ name }) => name === 'rate_limit.decision').attributes;
  assert.equal(decision['rate_limit.descriptor'], 'default/bytes');
  assert.equal(typeof decision['rate_limit.remaining'], 'number');
  assert.equal(root.events.find(({ name }) => name === 'rate_limit.settlement').attributes['rate_limit.cost'], 8);

  const after = BigInt(Date.now() + 5) * 1_000_000n;
  assert.ok(before <= root.start && root.end <= after);
  for (const span of collector.spans) {
    assert.ok(root.start <= span.start && span.start <= span.end && span.end <= root.end);
    assert.deepEqual([span.traceId, span.traceState, span.failed], [TRACE, 'vendor=7', false]);
    assert.doesNotMatch(JSON.stringify([span.name, span.attributes, span.events.map((e) => e.attributes)]), /hunter2/);
  }
});

test('a cache hit has a hop and no client span', async (t) => {
  const { collector, send } = await traced(t);
  await send('/download/a');
  await send('/download/a', { headers: { traceparent: SAMPLED } });
  const hop = (await collector.tree(TRACE)).children[1];
  assert.equal(hop.attributes['hopgate.cache.outcome'], 'hit');
  assert.deepEqual(hop.children, []);
});

test('an invalid traceparent starts a new trace, without its tracestate', async (t) => {
  const { collector, app, send } = await traced(t);
  const invalid = [
    'nonsense',
    SAMPLED.toUpperCase(),
    `${SAMPLED}-more`,
    `ff${SAMPLED.slice(2)}`,
    SAMPLED.replace(TRACE, '0'.repeat(32)),
    SAMPLED.replace(CALLER, '0'.repeat(16)),
    [SAMPLED, SAMPLED],
  ];
  for (const traceparent of invalid) {
    await send('/download/a', { headers: { traceparent, tracestate: 'vendor=7' } });
    const { headers } = app.requests.at(-1);
    const [, traceId] = /^00-([0-9a-f]{32})-[0-9a-f]{16}-01$/.exec(headers.traceparent);
    assert.notEqual(traceId, TRACE);
    assert.equal(headers.tracestate, undefined);
    assert.equal((await collector.tree(traceId)).parentId, undefined);
  }
  await send('/download/a', { headers: { traceparent: `01${SAMPLED.slice(2)}-future` } });
  assert.equal((await collector.tree(TRACE)).parentId, CALLER);
});

test('the sampler decides, and backends are told either way', async (t) => {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  // The SDK's own ratio sampler takes this id at any ratio above zero.
  const luckyTrace = '00000001'.repeat(4);
  const cases = [
    [{}, `00-${TRACE}-${CALLER}-00`, false],
    [{ OTEL_TRACES_SAMPLER: 'always_on' }, `00-${TRACE}-${CALLER}-00`, true],
    [{ OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '1e-9' }, `00-${luckyTrace}-${CALLER}-01`, false],
    [{ OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0' }, SAMPLED, true],
    [{ OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0' }, undefined, false],
  ];
  for (const [env, traceparent, sampled] of cases) {
    const collector = await startCollector(t);
    const { gateway, app, store, send } = await startStory(t, { otlp: collector.url, telemetry: { env } });
    await send('/download/a', { headers: traceparent && { traceparent } });
    const [toApp, toStore] = [app, store].map(({ requests }) => requests[0].headers.traceparent.split('-'));
    assert.deepEqual([toApp[3], toStore[3]], sampled ? ['01', '01'] : ['00', '00']);
    assert.equal(toApp[1], traceparent?.split('-')[1] ?? toStore[1]);
    if (sampled) await collector.tree();
    await gateway.close(0);
    assert.equal(collector.spans.length, sampled ? 5 : 0);
  }
});

test('with tracing off, trace headers pass untouched', async (t) => {
  const collector = await startCollector(t);
  const env = { OTEL_SDK_DISABLED: 'true' };
  const { gateway, app, send } = await startStory(t, { otlp: collector.url, telemetry: { env } });
  await send('/download/a', { headers: { traceparent: SAMPLED } });
  await gateway.close(0);
  assert.equal(app.requests[0].headers.traceparent, SAMPLED);
  assert.deepEqual(collector.requests, []);
});

test('a 4xx is an error of the client span only, and a 5xx of all', async (t) => {
  for (const [status, expected] of [
    [404, [undefined, undefined, '404']],
    [503, ['503', '503', '503']],
  ]) {
    const { collector, send } = await traced(t);
    await send(`/download/status/${status}`);
    const root = await collector.tree();
    const spans = [root, root.children[0], root.children[0].children[0]];
    assert.deepEqual(
      spans.map((span) => span.failed && span.attributes['error.type']),
      expected.map((type) => type ?? false),
    );
  }
});

test('each attempt has its own client span, and a failed one names the cause', async (t) => {
  const collector = await startCollector(t);
  const backend = await startBackend(t);
  const resources = [gateway(), service('app', [await freePort(), backend.port]), route('app')];
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  const { send } = await startGateway(t, resources, { otlp: collector.url });
  const failed = await eventually(async () => {
    assert.equal((await send('/')).status, 200);
    return collector.spans.find((span) => span.failed) ?? false;
  });
  const [refused, resent] = (await collector.tree(failed.traceId)).children[0].children.map((span) => span.attributes);
  assert.equal(refused['error.type'], 'connection_refused');
  assert.equal(refused['http.response.status_code'], undefined);
  assert.equal(resent['http.request.resend_count'], 1);
});

test('a request with no route, and an unknown method, keep span names few', async (t) => {
  const { collector, send } = await traced(t);
  await send('/files/a', { method: 'PURGE' });
  const { name, attributes, failed, children } = await collector.tree();
  assert.deepEqual([name, failed, children], ['HTTP', false, []]);
  assert.equal(attributes['http.request.method'], '_OTHER');
  assert.equal(attributes['http.request.method_original'], 'PURGE');
  assert.equal(attributes['hopgate.cause'], 'no_route');
});

test('a client that leaves ends every span, and none as an error', async (t) => {
  const { collector, app, port } = await traced(t);
  const socket = connect(port(), '127.0.0.1');
  socket.write('GET /download/hang HTTP/1.1\r\nHost: a\r\n\r\n');
  await eventually(() => app.requests.length === 1);
  socket.resetAndDestroy();
  await eventually(() => collector.spans.length === 3);
  assert.equal((await collector.tree()).attributes['hopgate.ending'], 'client_aborted');
  assert.ok(collector.spans.every((span) => !span.failed));
});

test('the console exporter prints a tree for each request', async (t) => {
  const output = capture();
  const { send } = await startStory(t, { telemetry: { output, env: { OTEL_TRACES_EXPORTER: 'console' } } });
  await send('/download/a', { headers: { traceparent: SAMPLED } });
  await eventually(() => output.text !== '');
  const expected = [
    new RegExp(`^GET /download/a  200  [\\d.]+ ms  trace=${TRACE}$`),
    /^├─ hop default\/app \/download\/a {2}200 .* via=client$/,
    /^│ {2}├─ rate_limit.decision {2}descriptor=default\/bytes outcome=allowed/,
    /^│ {2}└─ GET to 127.0.0.1:\d+ {2}200/,
    /^├─ hop default\/store \/files\/a {2}200 .* via=handoff .*cache.outcome=miss/,
    /^│ {2}└─ GET to 127.0.0.1:\d+ {2}200/,
    /^└─ rate_limit.settlement {2}descriptor=default\/bytes .*cost=8/,
  ];
  assert.equal(output.lines().length, expected.length, output.text);
  for (const [i, line] of output.lines().entries()) assert.match(line, expected[i]);
});
