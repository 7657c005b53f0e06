import { gunzipSync } from 'node:zlib';
import { startBackend } from '../../../support/http.ts';
import { eventually } from '../../../support/wait.ts';

/** A protobuf message as lists of raw values by field number: a BigInt for a varint, and otherwise bytes. */
function fieldsOf(bytes = Buffer.alloc(0)) {
  const fields = {};
  let at = 0;
  const varint = () => {
    let value = 0n;
    for (let shift = 0n; ; shift += 7n) {
      const byte = bytes.readUInt8(at++);
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  };
  const take = (size) => {
    if (at + size > bytes.length) throw new Error('A field runs past the end of its message');
    at += size;
    return bytes.subarray(at - size, at);
  };
  const readers = { 0: varint, 1: () => take(8), 2: () => take(Number(varint())), 5: () => take(4) };
  while (at < bytes.length) {
    const tag = Number(varint());
    fields[tag >> 3] ??= [];
    fields[tag >> 3].push(readers[tag & 7]());
  }
  return fields;
}

function attributesOf(pairs = []) {
  const entries = pairs.map(fieldsOf).map(({ 1: [key], 2: [any] }) => {
    const { 1: string, 2: bool, 3: int, 4: double } = fieldsOf(any);
    if (string) return [key.toString(), string[0].toString()];
    if (bool) return [key.toString(), bool[0] === 1n];
    return [key.toString(), int ? Number(BigInt.asIntN(64, int[0])) : double[0].readDoubleLE()];
  });
  return Object.fromEntries(entries);
}

function spanOf(fields) {
  return {
    traceId: fields[1][0].toString('hex'),
    id: fields[2][0].toString('hex'),
    traceState: fields[3]?.toString(),
    parentId: fields[4]?.[0].toString('hex'),
    name: fields[5].toString(),
    kind: [undefined, 'internal', 'server', 'client'][fields[6][0]],
    start: fields[7][0].readBigUInt64LE(),
    end: fields[8][0].readBigUInt64LE(),
    attributes: attributesOf(fields[9]),
    droppedAttributes: Number(fields[10]?.[0] ?? 0),
    events: (fields[11] ?? []).map(fieldsOf).map((event) => ({
      time: event[1][0].readBigUInt64LE(),
      name: event[2].toString(),
      attributes: attributesOf(event[3]),
    })),
    droppedEvents: Number(fields[12]?.[0] ?? 0),
    failed: fieldsOf(fields[15]?.[0])[3]?.[0] === 2n,
    flags: fields[16][0].readUInt32LE(),
  };
}

/** The spans of an ExportTraceServiceRequest, each with its resource and scope. */
export function decodeSpans(bytes) {
  return fieldsOf(Buffer.from(bytes))[1]
    .map(fieldsOf)
    .flatMap(({ 1: [resource], 2: scopes }) =>
      scopes.map(fieldsOf).flatMap(({ 1: [scope], 2: spans }) =>
        spans.map((span) => ({
          ...spanOf(fieldsOf(span)),
          resource: attributesOf(fieldsOf(resource)[1]),
          scope: fieldsOf(scope)[1].toString(),
        })),
      ),
    );
}

/** An OTLP/HTTP receiver. Protobuf exports land in `spans`, and JSON ones in `documents`. */
export async function startCollector(t) {
  const spans = [];
  const documents = [];
  const server = await startBackend(t, async (request, response) => {
    const sent = Buffer.concat(await request.toArray());
    const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
    if (request.headers['content-type'] === 'application/json') documents.push(JSON.parse(body));
    else spans.push(...decodeSpans(body));
    response.end();
  });

  /** The server span of a trace, or of the first one, with `children` all the way down. It is the last to be sent. */
  async function tree(traceId) {
    const isRoot = (span) => span.kind === 'server' && (traceId ?? span.traceId) === span.traceId;
    const grow = (span) => ({ ...span, children: spans.filter(({ parentId }) => parentId === span.id).map(grow) });
    return grow(await eventually(() => spans.find(isRoot) ?? false));
  }

  return { url: `http://127.0.0.1:${server.port}`, requests: server.requests, spans, documents, tree };
}

/** Sets variables that the SDK reads for itself, until the test ends. */
export function setVariables(t, variables) {
  for (const [name, value] of Object.entries(variables)) {
    const before = process.env[name];
    process.env[name] = value;
    t.after(() => (before === undefined ? delete process.env[name] : Object.assign(process.env, { [name]: before })));
  }
}
