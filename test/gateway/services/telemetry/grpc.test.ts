// test/peers/telemetry has the same exporter before Jaeger, and before the OpenTelemetry Collector's codecs.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { tracingSettings } from '../../../../gateway/services/telemetry/settings.ts';
import { certificate } from '../../../support/certificates.ts';
import { runHopgate, scratchFolder } from '../../../support/command.ts';
import { eventually } from '../../../support/wait.ts';
import { decodeSpans, setVariables } from './collector.ts';
import { startStory } from './story.ts';

const EMPTY = Buffer.alloc(0);
const GRPC = {
  OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
  OTEL_EXPORTER_OTLP_TIMEOUT: '600000',
  OTEL_BSP_SCHEDULE_DELAY: '1',
};

/** `answer` is given the number of calls so far, and gives the arguments of gRPC's callback. */
async function startReceiver(t, answer = () => [null, EMPTY], credentials = grpc.ServerCredentials.createInsecure()) {
  const server = new grpc.Server();
  const calls = [];
  const same = (bytes) => bytes;
  const receive = ({ request, metadata }, done) =>
    done(...answer(calls.push({ spans: decodeSpans(request), metadata })));
  server.register('/opentelemetry.proto.collector.trace.v1.TraceService/Export', receive, same, same, 'unary');
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', credentials);
  t.after(() => server.forceShutdown());
  return { address: `127.0.0.1:${port}`, calls };
}

/** An ExportTraceServiceResponse, for a count below 128 and a short message. */
function partialSuccess(rejected, message) {
  const inner = Buffer.concat([Buffer.from([0x08, rejected, 0x12, message.length]), Buffer.from(message)]);
  return Buffer.concat([Buffer.from([0x0a, inner.length]), inner]);
}

const fates = (metric) => ['exported', 'failed'].map((outcome) => metric('hopgate_spans_total', { outcome }));

test('port 4317 means gRPC, unless a protocol or a path says otherwise', () => {
  for (const [flag, env, protocol, url] of [
    ['http://c:4317', {}, 'grpc', 'http://c:4317'],
    ['c:4317', {}, 'grpc', 'c:4317'],
    [undefined, { OTEL_EXPORTER_OTLP_ENDPOINT: 'https://[::1]:4317/' }, 'grpc', 'https://[::1]:4317'],
    ['https://c', { OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: 'grpc' }, 'grpc', 'https://c'],
    ['http://c:4317/v1/traces', {}, 'http/protobuf', 'http://c:4317/v1/traces'],
    ['http://c:4317', { OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' }, 'http/json', 'http://c:4317/v1/traces'],
    ['http://c:14317', {}, 'http/protobuf', 'http://c:14317/v1/traces'],
  ]) {
    assert.deepEqual(tracingSettings(flag, env).otlp, { protocol, url });
  }
  assert.throws(() => tracingSettings('ftp://c', GRPC), /--otlp must be an http/);
});

test('gRPC takes the variables for TLS, headers and compression', async (t) => {
  const issuer = certificate('authority');
  const { cert, key } = certificate('localhost', { issuer });
  const pair = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };
  const { address, calls } = await startReceiver(t, undefined, grpc.ServerCredentials.createSsl(null, [pair]));
  const file = join(scratchFolder(t), 'ca');
  writeFileSync(file, issuer.cert);
  setVariables(t, {
    ...GRPC,
    OTEL_EXPORTER_OTLP_ENDPOINT: address.replace('127.0.0.1', 'https://localhost'),
    OTEL_EXPORTER_OTLP_CERTIFICATE: file,
    OTEL_EXPORTER_OTLP_HEADERS: 'x-api-key=a%20b',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
  });
  const { send, metric } = await startStory(t);
  await send('/download/a');
  await eventually(() => assert.deepEqual(fates(metric), [5, 0]));
  assert.equal(calls.flatMap(({ spans }) => spans).at(-1).name, 'GET /download');
  assert.deepEqual(calls[0].metadata.get('x-api-key'), ['a b']);
});

test('a batch is sent again to a collector that is unavailable, and not to one that refuses it', async (t) => {
  const codes = [grpc.status.UNAVAILABLE, undefined, grpc.status.UNAUTHENTICATED];
  const { address, calls } = await startReceiver(t, (count) => [codes[count - 1] && { code: codes[count - 1] }, EMPTY]);
  setVariables(t, { ...GRPC, OTEL_EXPORTER_OTLP_INSECURE: 'true' });
  const { send, metric } = await startStory(t, { otlp: address });
  await send('/nowhere');
  await eventually(() => assert.deepEqual(fates(metric), [1, 0]));
  await send('/nowhere');
  await eventually(() => assert.deepEqual(fates(metric), [1, 1]));
  assert.deepEqual([calls.length, calls[1].spans], [3, calls[0].spans]);
});

test('rejected spans are lost, but never more than were sent, and a mere warning loses none', async (t) => {
  const replies = [partialSuccess(100, 'many'), partialSuccess(0, 'slow down'), Buffer.from([0x0a, 0x7f]), EMPTY];
  const { address } = await startReceiver(t, (count) => [null, replies[count - 1]]);
  setVariables(t, GRPC);
  const { send, metric } = await startStory(t, { otlp: `http://${address}` });
  for (const exported of replies.keys()) {
    await send('/nowhere');
    await eventually(() => assert.deepEqual(fates(metric), [exported, 1]));
  }
});

test("the SDK's warnings and an unknown propagator are lines of the log, and nothing else is printed", async (t) => {
  const { address } = await startReceiver(t, () => [null, partialSuccess(1, 'over quota')]);
  const env = {
    ...GRPC,
    HOPGATE_LOG_LEVEL: 'warn',
    OTEL_EXPORTER_OTLP_COMPRESSION: 'zip',
    OTEL_PROPAGATORS: 'tracecontext,xray',
  };
  const running = await runHopgate(t, [], ['--otlp', `http://${address}`], { env });
  await running.send('/');
  await eventually(() => /over quota.*\n/.test(running.stderr));
  const lines = running.stderr.match(/^(?!Serving ).+/gm).map((line) => JSON.parse(line));
  assert.deepEqual(lines[0].unknown, ['xray']);
  assert.match(lines[1].detail, /OTEL_EXPORTER_OTLP_COMPRESSION is invalid/);
  assert.match(lines[2].detail, /Partial Success.*over quota/);
});
