import assert from 'node:assert/strict';
import { test } from 'node:test';
import { defaultTextMapGetter, defaultTextMapSetter, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { B3InjectEncoding, B3Propagator } from '@opentelemetry/propagator-b3';
import { startGateway } from '../../../support/gateway.ts';
import { startBackend } from '../../../support/http.ts';
import { gateway, route, service } from '../../../support/manifests.ts';
import { eventually } from '../../../support/wait.ts';
import { setVariables, startCollector } from './collector.ts';
import { startStory } from './story.ts';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const OTHER_TRACE = 'a'.repeat(32);
const CALLER = '00f067aa0ba902b7';

async function traced(t, env) {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1' });
  const collector = await startCollector(t);
  const story = await startStory(t, { otlp: collector.url, telemetry: { env } });
  /** What the first backend gets of a request with those headers. */
  async function forwarded(headers) {
    await story.send('/download/a', { headers });
    return story.app.requests.at(-1).headers;
  }
  return { collector, forwarded, ...story };
}

function readBySdk(headers) {
  return trace.getSpanContext(new B3Propagator().extract(ROOT_CONTEXT, headers, defaultTextMapGetter));
}

for (const [name, injectEncoding] of [
  ['b3', B3InjectEncoding.SINGLE_HEADER],
  ['b3multi', B3InjectEncoding.MULTI_HEADER],
]) {
  test(`${name}: a caller and backends that use the SDK's propagator are in one trace`, async (t) => {
    const { collector, forwarded, store } = await traced(t, { OTEL_PROPAGATORS: name });
    const headers = {};
    const context = trace.setSpanContext(ROOT_CONTEXT, { traceId: TRACE, spanId: CALLER, traceFlags: 1 });
    new B3Propagator({ injectEncoding }).inject(context, headers, defaultTextMapSetter);
    const received = [await forwarded(headers), store.requests[0].headers];
    const root = await collector.tree(TRACE);
    assert.equal(root.parentId, CALLER);
    for (const [i, sent] of received.entries()) {
      const spanId = root.children[i].children[0].id;
      assert.deepEqual(readBySdk(sent), { traceId: TRACE, spanId, traceFlags: 1, isRemote: true });
    }

    const fresh = await forwarded({});
    assert.deepEqual(
      Object.keys(fresh).filter((key) => /b3|traceparent/.test(key)),
      Object.keys(headers),
    );
    assert.equal((await collector.tree(readBySdk(fresh).traceId)).parentId, undefined);
  });
}

test("B3's short ids, missing decisions, lone decisions and debug flag are understood", async (t) => {
  const { forwarded } = await traced(t, { OTEL_PROPAGATORS: 'b3' });
  const short = TRACE.slice(16);
  const NEW = `(?!${TRACE})[0-9a-f]{32}`;
  for (const [headers, traceId, state] of [
    [{ b3: `${short}-${CALLER}-1-${CALLER}` }, `0{16}${short}`, '1'],
    [{ b3: `${TRACE}-${CALLER}` }, TRACE, '1'],
    [{ b3: `${TRACE}-${CALLER}-0` }, TRACE, '0'],
    [{ b3: `${TRACE}-${CALLER}-d` }, TRACE, 'd'],
    [{ b3: '0' }, NEW, '0'],
    [{ 'X-B3-Sampled': '0' }, NEW, '0'],
    [{ 'X-B3-TraceId': TRACE, 'X-B3-SpanId': CALLER, 'X-B3-Flags': '1' }, TRACE, 'd'],
    [{ 'X-B3-TraceId': TRACE }, NEW, '1'],
    [{ b3: `${TRACE}-${'0'.repeat(16)}-0` }, NEW, '1'],
    [{ b3: `x${TRACE}-${CALLER}-0` }, NEW, '1'],
    [{ b3: '' }, NEW, '1'],
  ]) {
    assert.match((await forwarded(headers)).b3, new RegExp(`^${traceId}-(?!${CALLER})[0-9a-f]{16}-${state}$`));
  }
});

test('no form of B3 reaches a backend with the old parent, and a caller cannot overrule the sampler', async (t) => {
  const { forwarded } = await traced(t, { OTEL_PROPAGATORS: 'b3', OTEL_TRACES_SAMPLER: 'always_off' });
  const multiple = { 'x-b3-traceid': TRACE, 'x-b3-spanid': CALLER, 'x-b3-parentspanid': CALLER, 'x-b3-flags': '1' };
  const sent = await forwarded(multiple);
  assert.equal(sent.b3, `${sent['x-b3-traceid']}-${sent['x-b3-spanid']}-${sent['x-b3-sampled']}`);
  assert.match(sent.b3, new RegExp(`^${TRACE}-.*-0$`));
  assert.deepEqual([sent['x-b3-parentspanid'], sent['x-b3-flags']], [undefined, undefined]);
});

test('with several propagators the last that finds a caller decides, and backends get every form', async (t) => {
  const headers = { traceparent: `00-${TRACE}-${CALLER}-01`, tracestate: 'a=1', b3: `${OTHER_TRACE}-${CALLER}-1` };
  for (const [names, traceId, tracestate] of [
    ['tracecontext, baggage, B3', OTHER_TRACE, undefined],
    ['b3,tracecontext', TRACE, 'a=1'],
  ]) {
    const { forwarded } = await traced(t, { OTEL_PROPAGATORS: names });
    const sent = await forwarded(headers);
    assert.deepEqual([sent.traceparent, sent.tracestate], [`00-${sent.b3.slice(0, -2)}-01`, tracestate]);
    assert.ok(sent.b3.startsWith(traceId));
    assert.ok((await forwarded({ traceparent: headers.traceparent })).b3.startsWith(TRACE));
    assert.ok((await forwarded({ b3: headers.b3 })).traceparent.includes(OTHER_TRACE));
  }
});

test('baggage reaches every hop, and a format that is not named passes as it came', async (t) => {
  const [traceparent, b3] = [`00-${TRACE}-${CALLER}-01`, `${OTHER_TRACE}-${CALLER}-1`];
  for (const [names, speaksW3c] of [
    [undefined, true],
    ['tracecontext,baggage,xray', true],
    ['xray', true],
    ['none', false],
  ]) {
    const { forwarded, store } = await traced(t, { OTEL_PROPAGATORS: names });
    for (const sent of [await forwarded({ traceparent, b3, baggage: 'user=a%20b;p' }), store.requests[0].headers]) {
      assert.deepEqual([sent.baggage, sent.b3, sent.traceparent !== traceparent], ['user=a%20b;p', b3, speaksW3c]);
    }
  }
});

test('the random flag stays on spans and towards backends, sampled or not, and undefined flags do not', async (t) => {
  const { collector, forwarded, store } = await traced(t, {});
  const flagsAfter = async (flags) =>
    (await forwarded({ traceparent: `00-${TRACE}-${CALLER}-${flags}` })).traceparent.slice(-2);
  assert.equal(await flagsAfter('03'), '03');
  assert.match(store.requests[0].headers.traceparent, /-03$/);
  await collector.tree(TRACE);
  assert.deepEqual(new Set(collector.spans.map(({ flags }) => flags & 0xff)), new Set([3]));
  assert.deepEqual([await flagsAfter('02'), await flagsAfter('ff'), await flagsAfter('04')], ['02', '03', '00']);
});

test("a mirror's copy has the same flags and forms", async (t) => {
  const [collector, app, shadow] = [await startCollector(t), await startBackend(t), await startBackend(t)];
  const mirrored = route('app');
  mirrored.spec.rules[0].filters = [
    { type: 'RequestMirror', requestMirror: { backendRef: { name: 'shadow', port: 80 } } },
  ];
  const resources = [gateway(), service('app', app.port), service('shadow', shadow.port), mirrored];
  const telemetry = { env: { OTEL_PROPAGATORS: 'tracecontext,b3' } };
  const { send } = await startGateway(t, resources, { otlp: collector.url, telemetry });
  await send('/', { headers: { traceparent: `00-${TRACE}-${CALLER}-02` } });
  const { headers } = await eventually(() => shadow.requests[0] ?? false);
  assert.equal(headers.traceparent, `00-${headers.b3.slice(0, -2)}-02`);
});
