import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setVariables } from '../../gateway/services/telemetry/collector.ts';
import { startStory } from '../../gateway/services/telemetry/story.ts';
import { scratchFolder } from '../../support/command.ts';
import { send } from '../../support/http.ts';
import { freePort } from '../../support/ports.ts';
import { requireGoProgram, requireTool } from '../../support/tools.ts';
import { eventually } from '../../support/wait.ts';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const CALLER = '00f067aa0ba902b7';
const fates = (metric) => ['exported', 'failed'].map((outcome) => metric('hopgate_spans_total', { outcome }));

async function startJaeger(t) {
  const [otlp, query, queryGrpc] = [await freePort(), await freePort(), await freePort()];
  const on = (port) => ({ endpoint: `127.0.0.1:${port}` });
  const config = {
    service: {
      extensions: ['jaeger_storage', 'jaeger_query'],
      pipelines: { traces: { receivers: ['otlp'], exporters: ['jaeger_storage_exporter'] } },
      telemetry: { metrics: { level: 'none' } },
    },
    extensions: {
      jaeger_storage: { backends: { recent: { memory: { max_traces: 100 } } } },
      jaeger_query: { storage: { traces: 'recent' }, http: on(query), grpc: on(queryGrpc) },
    },
    receivers: { otlp: { protocols: { grpc: on(otlp) } } },
    exporters: { jaeger_storage_exporter: { trace_storage: 'recent' } },
  };
  const file = join(scratchFolder(t), 'jaeger.json');
  writeFileSync(file, JSON.stringify(config));
  // Or Jaeger would send traces of its own queries to the default port.
  const env = { ...process.env, OTEL_TRACES_SAMPLER: 'always_off' };
  const child = spawn(requireTool('jaeger'), ['--config', file], { env });
  t.after(() => child.kill('SIGKILL'));
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  await eventually(() => assert.match(log, /Everything is ready/), { timeout: 90_000 });
  return { otlp, query };
}

test('Jaeger takes a whole trace over gRPC, under a caller that spoke B3', async (t) => {
  const jaeger = await startJaeger(t);
  setVariables(t, {
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
    OTEL_PROPAGATORS: 'tracecontext,b3',
    OTEL_BSP_SCHEDULE_DELAY: '1',
  });
  const story = await startStory(t, { otlp: `http://127.0.0.1:${jaeger.otlp}` });
  await story.send('/download/a', { headers: { b3: `${TRACE}-${CALLER}-1` } });
  await eventually(() => assert.deepEqual(fates(story.metric), [5, 0]));

  const { result } = JSON.parse((await send(jaeger.query, `/api/v3/traces/${TRACE}`)).text);
  const spans = result.resourceSpans.flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
  const under = (id) =>
    spans
      .filter(({ parentSpanId }) => parentSpanId === id)
      .map(({ name, spanId }) => [name, ...under(spanId)])
      .sort();
  assert.deepEqual(under(CALLER), [['GET /download', ['hop default/app', ['GET']], ['hop default/store', ['GET']]]]);
});

for (const protocol of ['grpc', 'http/protobuf', 'http/json']) {
  test(`${protocol}: the spans that a collector rejects count as failed, and the others as exported`, async (t) => {
    const child = spawn(requireGoProgram(join(import.meta.dirname, 'collector')));
    t.after(() => child.kill('SIGKILL'));
    const [overGrpc, overHttp] = String(await once(child.stdout, 'data'))
      .trim()
      .split(' ');
    setVariables(t, { OTEL_EXPORTER_OTLP_PROTOCOL: protocol, OTEL_BSP_SCHEDULE_DELAY: '1' });
    const story = await startStory(t, { otlp: `http://${protocol === 'grpc' ? overGrpc : overHttp}` });
    await story.send('/download/a');
    await eventually(() => assert.deepEqual(fates(story.metric), [3, 2]));
    await story.send('/nowhere');
    await eventually(() => assert.deepEqual(fates(story.metric), [4, 2]));
  });
}
