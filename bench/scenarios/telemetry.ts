// The CPU time of a request's telemetry on its own, and of the two parts that stand in for the SDK's, beside those.
import { ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer';
import { emptyResource } from '@opentelemetry/resources';
import { BasicTracerProvider, NoopSpanProcessor, type ReadableSpan } from '@opentelemetry/sdk-trace-base';
import { Exchange } from '../../gateway/engine/exchange.ts';
import { HeaderList } from '../../gateway/engine/headers.ts';
import { type Hop, Request } from '../../gateway/engine/request.ts';
import { Response } from '../../gateway/engine/response.ts';
import { Telemetry } from '../../gateway/services/telemetry/index.ts';
import { Metrics } from '../../gateway/services/telemetry/metrics.ts';
import { encodeSpans } from '../../gateway/services/telemetry/otlp/encode.ts';
import { FinishedSpan, SPAN_KINDS } from '../../gateway/services/telemetry/otlp/finished-span.ts';
import { RecordedSpan } from '../../gateway/services/telemetry/recorded-span.ts';
import { endAttempt, endHop, endRequest, startAttempt, startHop } from '../../gateway/services/telemetry/spans.ts';
import { Tracer } from '../../gateway/services/telemetry/tracer.ts';
import { median } from '../harness/statistics.ts';
import { HOST, headersOf } from '../harness/workload.ts';

/** Requests whose spans fill one export. */
const BATCH = 170;
const BATCHES = 100;

const headers = HeaderList.from(headersOf(0));
const connection = { address: '203.0.113.7', port: 80, tls: undefined };
const route = { id: 'default/app', ruleIndex: 0, config: { rules: [{}] } };
const hop = { route, via: 'client', prefix: '/api', status: 200 } as Hop;
const response = new Response(200);

function serve(observe: (request: Request) => void): void {
  const exchange = new Exchange(connection, 'HTTP/1.1');
  const request = new Request(exchange, 'GET', HOST, '/api/items/1234', '', headers.clone(), undefined);
  observe(request);
  request.hop = hop;
  exchange.hops.push(hop);
  request.span = startHop(request);
  endAttempt(startAttempt(request, '10.0.0.4', 8080, 0), response);
  endHop(request.span, hop);
  exchange.response = response;
  exchange.end('complete');
}

function repeated(work: () => void): () => void {
  return () => {
    for (let i = 0; i < BATCH; i++) work();
  };
}

/** Microseconds for each request: the median of five rounds, after two for the compiler. */
async function cost(batch: () => unknown): Promise<number> {
  const rounds: number[] = [];
  for (let round = 0; round < 7; round++) {
    const before = process.cpuUsage();
    for (let i = 0; i < BATCHES; i++) batch();
    await new Promise((resolve) => setTimeout(resolve, 20));
    const { user, system } = process.cpuUsage(before);
    rounds.push((user + system) / (BATCH * BATCHES));
  }
  return median(rounds.slice(2));
}

function show(what: string, microseconds: number, target = ''): void {
  console.log(`${what.padEnd(42)}${microseconds.toFixed(2).padStart(6)} µs a request  ${target}`.trimEnd());
}

const bare = await cost(repeated(() => serve(() => {})));
const telemetry = await Telemetry.create(
  { metrics: new Metrics(), now: Date.now, workers: undefined },
  { accessLog: false, env: {} },
);
show('Metrics', (await cost(repeated(() => serve((request) => telemetry.observe(request))))) - bare, 'target: under 1');

const recorded: RecordedSpan[] = [];
function traced(sampled: boolean, accept: (span: RecordedSpan) => void): () => void {
  const tracer = new Tracer(() => sampled, [{ accept, close: async () => {} }]);
  return repeated(() =>
    serve((request) => {
      const span = tracer.start(request);
      if (span !== undefined) request.exchange.onEnd((ending) => endRequest(span, request.exchange, ending));
    }),
  );
}
show('Passing on "not sampled"', (await cost(traced(false, () => {}))) - bare);
traced(true, (span) => recorded.push(span))();

const resource = emptyResource();
const sdkSpans: ReadableSpan[] = [];
const keep = Object.assign(new NoopSpanProcessor(), { onEnd: (span: ReadableSpan) => sdkSpans.push(span) });
const sdkTracer = new BasicTracerProvider({ resource, spanProcessors: [keep] }).getTracer('hopgate');
const parent = trace.setSpan(ROOT_CONTEXT, sdkTracer.startSpan('parent'));
const ownSpans: FinishedSpan[] = [];
const sink = { accept: (span: RecordedSpan) => ownSpans.push(new FinishedSpan(span, resource)), close: async () => {} };

function recordAgain(): void {
  ownSpans.length = 0;
  for (const { trace: original, parentId, name, kind, keys, values } of recorded) {
    const span = new RecordedSpan({ ...original, sink }, parentId, name, kind, performance.now());
    for (let i = 0; i < keys.length; i++) span.set(keys[i] as string, values[i] as string);
    span.end();
  }
}

function recordAgainWithSdk(): void {
  sdkSpans.length = 0;
  for (const { parentId, name, kind, keys, values } of recorded) {
    const span = sdkTracer.startSpan(name, { kind: SPAN_KINDS[kind] }, parentId === undefined ? ROOT_CONTEXT : parent);
    for (let i = 0; i < keys.length; i++) span.setAttribute(keys[i] as string, values[i] as string);
    span.end();
  }
}

show('Recording three spans', await cost(recordAgain));
show("  with the SDK's tracer", await cost(recordAgainWithSdk));
show('Encoding them', await cost(() => encodeSpans(ownSpans)));
show("  with the SDK's serializer", await cost(() => ProtobufTraceSerializer.serializeRequest(sdkSpans)));
