import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer';
import { resourceFromAttributes } from '@opentelemetry/resources';
import fc from 'fast-check';
import { encodeSpans } from '../../../../gateway/services/telemetry/otlp/encode.ts';
import { FinishedSpan } from '../../../../gateway/services/telemetry/otlp/finished-span.ts';
import {
  MAX_ATTRIBUTES,
  MAX_EVENTS,
  MAX_VALUE_LENGTH,
  RecordedSpan,
} from '../../../../gateway/services/telemetry/recorded-span.ts';
import { tracingSettings } from '../../../../gateway/services/telemetry/settings.ts';
import { newSpanId, newTraceId } from '../../../../gateway/services/telemetry/trace-context.ts';
import { startBackend } from '../../../support/http.ts';
import { freePort } from '../../../support/ports.ts';
import { eventually } from '../../../support/wait.ts';
import { decodeSpans, setVariables, startCollector } from './collector.ts';
import { startStory } from './story.ts';

const resource = resourceFromAttributes({ 'service.name': 'edge' });

function newSpan({ name = 'span', kind = 'server', parented = false, state, flags = 1, clockOffset = 1.8e12 } = {}) {
  const trace = { id: newTraceId(), flags, state, clockOffset, sink: { accept() {} } };
  return new RecordedSpan(trace, parented ? newSpanId() : undefined, name, kind, performance.now());
}

test("the encoder says what the SDK's serializer says", () => {
  const text = fc.oneof(fc.string(), fc.string({ unit: 'grapheme', maxLength: 300, size: 'max' }));
  const value = fc.oneof(text, fc.boolean(), fc.maxSafeInteger(), fc.double({ min: 0.1, max: 0.9, noNaN: true }));
  const attributes = fc.dictionary(fc.stringMatching(/^[a-zé.]{1,50}$/), value, { maxKeys: 6, noNullPrototype: true });
  const shape = fc.record({
    name: text,
    kind: fc.constantFrom('server', 'internal', 'client'),
    parented: fc.boolean(),
    flags: fc.constantFrom(1, 3),
    state: fc.constantFrom(undefined, 'a=1,b=2'),
    clockOffset: fc.double({ min: 1e12, max: 4e12, noNaN: true }),
    failed: fc.boolean(),
    attributes,
    events: fc.array(fc.tuple(text, attributes), { maxLength: 2 }),
  });
  const agree = (shapes) => {
    const spans = shapes.map((one) => {
      const span = newSpan(one);
      for (const [key, given] of Object.entries(one.attributes)) span.set(key, given);
      for (const event of one.events) span.event(...event);
      if (one.failed) span.fail('broken');
      span.end();
      return new FinishedSpan(span, resource);
    });
    assert.deepEqual(decodeSpans(encodeSpans(spans)), decodeSpans(ProtobufTraceSerializer.serializeRequest(spans)));
  };
  fc.assert(fc.property(fc.array(shape, { minLength: 1, maxLength: 4 }), agree), { seed: 7, numRuns: 40 });
});

test('a span is bounded whatever a filter puts on it, and is fixed once it ends', () => {
  const span = newSpan();
  span.set('object', { toString: () => 'text' });
  for (let i = 0; i < 100; i++) {
    span.set(`key${i}`, 'x'.repeat(10_000));
    span.event('event');
  }
  span.end();
  span.set('key0', 'late');
  span.fail('late');
  const [sent] = decodeSpans(encodeSpans([new FinishedSpan(span, resource)]));
  assert.equal(sent.attributes.object, 'text');
  assert.equal(sent.attributes.key0.length, MAX_VALUE_LENGTH);
  assert.deepEqual(
    [Object.keys(sent.attributes).length, sent.droppedAttributes],
    [MAX_ATTRIBUTES, 101 - MAX_ATTRIBUTES],
  );
  assert.deepEqual([sent.events.length, sent.droppedEvents, sent.failed], [MAX_EVENTS, 100 - MAX_EVENTS, false]);
});

test('the standard variables set the endpoint, headers, compression, resource and batch size', async (t) => {
  const collector = await startCollector(t);
  setVariables(t, {
    OTEL_EXPORTER_OTLP_ENDPOINT: `${collector.url}/base`,
    OTEL_EXPORTER_OTLP_HEADERS: 'x-api-key=a%20b',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
    OTEL_SERVICE_NAME: 'edge',
    OTEL_RESOURCE_ATTRIBUTES: 'service.name=ignored,k8s.pod.name=edge-1',
    OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '1',
    OTEL_BSP_SCHEDULE_DELAY: '3600000',
  });
  await (await startStory(t)).send('/download/a');
  const root = await collector.tree();
  assert.deepEqual([root.resource['service.name'], root.resource['k8s.pod.name']], ['edge', 'edge-1']);
  assert.equal(collector.requests.length, 5);
  const { url, headers } = collector.requests[0];
  assert.deepEqual([url, headers['x-api-key'], headers['content-encoding']], ['/base/v1/traces', 'a b', 'gzip']);
});

test('http/json is spoken, and closing sends the spans that wait', async (t) => {
  const collector = await startCollector(t);
  setVariables(t, {
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${collector.url}/exact`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '3600000',
  });
  const { gateway, send } = await startStory(t);
  await send('/download/a');
  await gateway.close(30_000);
  await eventually(() => collector.documents.length === 1);
  const [{ resource, scopeSpans }] = collector.documents[0].resourceSpans;
  assert.equal(collector.requests[0].url, '/exact');
  assert.equal(resource.attributes.find(({ key }) => key === 'service.name').value.stringValue, 'hopgate');
  assert.deepEqual(
    scopeSpans[0].spans.map(({ name }) => name),
    ['GET', 'hop default/app', 'GET', 'hop default/store', 'GET /download'],
  );
});

test('a collector that never answers holds up no request, and spans past the queue are dropped', async (t) => {
  const held = [];
  let stalled = true;
  const collector = await startBackend(t, (request, response) => {
    request.resume();
    if (stalled) held.push(response);
    else response.end();
  });
  setVariables(t, {
    OTEL_BSP_MAX_QUEUE_SIZE: '8',
    OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '4',
    OTEL_BSP_SCHEDULE_DELAY: '3600000',
    OTEL_BSP_EXPORT_TIMEOUT: '3600000',
    OTEL_EXPORTER_OTLP_TIMEOUT: '3600000',
  });
  const { send, metric } = await startStory(t, { otlp: `http://127.0.0.1:${collector.port}` });
  for (let i = 0; i < 50; i++) assert.equal((await send('/nowhere')).status, 404);
  await eventually(() => metric('hopgate_spans_total', { outcome: 'dropped' }) === 50 - 4 - 8 && held.length === 1);
  stalled = false;
  held[0].end();
  await eventually(() => metric('hopgate_spans_total', { outcome: 'exported' }) === 4 + 8);
});

test('spans for a collector that is not there are counted as failed', async (t) => {
  setVariables(t, { OTEL_BSP_SCHEDULE_DELAY: '1', OTEL_EXPORTER_OTLP_TIMEOUT: '100' });
  const { send, metric } = await startStory(t, { otlp: `http://127.0.0.1:${await freePort()}` });
  assert.equal((await send('/download/a')).text, 'the file');
  await eventually(() => metric('hopgate_spans_total', { outcome: 'failed' }) === 5);
});

test('--otlp takes a base URL or a whole one, and an exporter of none turns the variables off', () => {
  for (const flag of ['http://c:4318', 'http://c:4318/', 'http://c:4318/v1/traces']) {
    assert.equal(tracingSettings(flag, {}).otlp.url, 'http://c:4318/v1/traces');
  }
  assert.equal(tracingSettings(undefined, { OTEL_EXPORTER_OTLP_ENDPOINT: '' }), undefined);
  const off = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://c', OTEL_TRACES_EXPORTER: 'none' };
  assert.equal(tracingSettings(undefined, off), undefined);
});

test('a ratio samples that share of requests', (t) => {
  let draws = 0;
  t.mock.method(Math, 'random', () => (draws++ % 100) / 100);
  const { sampler } = tracingSettings('http://c', {
    OTEL_TRACES_SAMPLER: 'traceidratio',
    OTEL_TRACES_SAMPLER_ARG: '0.25',
  });
  assert.equal(Array.from({ length: 200 }, () => sampler(undefined)).filter(Boolean).length, 50);
});

test('a setting that makes no sense is refused by name', async (t) => {
  const refused = [
    ['jaeger:4318', {}, /--otlp must be an http/],
    [undefined, { OTEL_EXPORTER_OTLP_ENDPOINT: 'jaeger' }, /OTLP endpoint in the environment must be/],
    [
      'http://c',
      { OTEL_EXPORTER_OTLP_PROTOCOL: 'thrift' },
      /OTEL_EXPORTER_OTLP_PROTOCOL must be one of http\/protobuf/,
    ],
    ['http://c', { OTEL_TRACES_EXPORTER: 'zipkin' }, /OTEL_TRACES_EXPORTER must be one of/],
    ['http://c', { OTEL_TRACES_SAMPLER: 'sometimes' }, /OTEL_TRACES_SAMPLER must be one of/],
    ['http://c', { OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '10%' }, /_ARG must be a number/],
  ];
  for (const [flag, env, message] of refused) assert.throws(() => tracingSettings(flag, env), message);
  setVariables(t, { OTEL_BSP_MAX_QUEUE_SIZE: '0' });
  await assert.rejects(startStory(t, { otlp: 'http://127.0.0.1:1' }), /OTEL_BSP_MAX_QUEUE_SIZE must be a whole number/);
});
