// One health check, on a new connection, so that it also detects an endpoint that has stopped accepting them.

import { once } from 'node:events';
import { connect, type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import protobuf from 'protobufjs/minimal.js';
import type { BackendConfig, EndpointConfig, HealthCheck } from '../../config.ts';
import { request } from '../../services/node-http.ts';
import type { Dialler } from '../dial.ts';
import { endpointName } from '../endpoint.ts';
import { OWN_CONNECTION } from '../proxy-protocol.ts';

const USER_AGENT = 'hopgate-health-check';
const MAX_GRPC_ANSWER = 1024;
/** Field 1 of grpc.health.v1's request and response, with their wire types, and the status SERVING. */
const [SERVICE_FIELD, STATUS_FIELD, SERVING] = [0x0a, 0x08, 1];

/** Why the endpoint failed, or undefined where it passed. It never rejects. */
export async function probe(
  { config, dialler }: Probed,
  endpoint: EndpointConfig,
  { probe: asked, host, timeout }: HealthCheck,
): Promise<string | undefined> {
  const isHttp2 = asked.type === 'grpc' || config.protocol === 'h2c';
  const preamble = config.protocol === 'tcp' && config.policy?.proxyProtocol ? OWN_CONNECTION : undefined;
  const protocol = asked.type === 'tcp' ? 'raw' : isHttp2 ? 'h2' : 'http/1.1';
  const dialling = dialler.dial(endpoint.host, endpoint.port, protocol, preamble);
  const origin = `${config.tls ? 'https' : 'http'}://${host ?? config.tls?.hostname ?? endpointName(endpoint)}`;

  async function ask(): Promise<string | undefined> {
    const socket = await dialling.socket;
    if (asked.type === 'tcp') return undefined;
    if (asked.type === 'grpc') return askGrpc(socket, origin, asked.service);
    const status = isHttp2
      ? (await sendHttp2(socket, origin, { ':path': asked.path }).head)[':status']
      : await getHttp1(socket, origin, asked.path);
    return Number(status) >= 200 && Number(status) < 300 ? undefined : `It answered ${status}`;
  }

  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<string>((resolve) => {
    timer = setTimeout(resolve, Math.min(timeout, 2 ** 31 - 1), 'It did not answer in time').unref();
  });
  const fault = await Promise.race([ask().catch((error: Error) => error.message), late]);
  clearTimeout(timer);
  dialling.cancel();
  return fault;
}

async function getHttp1(socket: Socket, origin: string, path: string): Promise<number> {
  const headers = { Host: new URL(origin).host, 'User-Agent': USER_AGENT, Connection: 'close' };
  const sent = request({ createConnection: () => socket, path, headers }).end();
  const [response] = await once(sent.on('error', ignore), 'response');
  return response.on('error', ignore).statusCode;
}

function sendHttp2(socket: Socket, origin: string, headers: OutgoingHttpHeaders, body?: Buffer) {
  const session = connect(origin, { createConnection: () => socket }).on('error', ignore);
  const stream = session.request({ ...headers, 'user-agent': USER_AGENT }, { endStream: body === undefined });
  if (body !== undefined) stream.end(body);
  const head = once(stream.on('error', ignore), 'response').then(([fields]) => fields as IncomingHttpHeaders);
  return { stream, head };
}

async function askGrpc(socket: Socket, origin: string, service: string): Promise<string | undefined> {
  const message = protobuf.Writer.create().uint32(SERVICE_FIELD).string(service).finish();
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  const path = '/grpc.health.v1.Health/Check';
  const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', te: 'trailers' };
  const { stream, head } = sendHttp2(socket, origin, headers, Buffer.concat([prefix, message]));
  let trailers: IncomingHttpHeaders | undefined;
  stream.once('trailers', (fields) => {
    trailers = fields;
  });
  const fields = await head;
  let answer = Buffer.alloc(0);
  for await (const chunk of stream) {
    answer = Buffer.concat([answer, chunk]);
    if (answer.length > MAX_GRPC_ANSWER) return 'Its answer is too long';
  }
  const code = (trailers ?? fields)['grpc-status'];
  if (code !== '0') return `It answered ${fields[':status']} with the gRPC status ${code ?? 'missing'}`;
  const status = servingStatus(answer.subarray(prefix.length));
  return status === SERVING ? undefined : `Its serving status is ${status}`;
}

function servingStatus(message: Buffer): number {
  const reader = protobuf.Reader.create(message);
  while (reader.pos < reader.len) {
    const tag = reader.uint32();
    if (tag === STATUS_FIELD) return reader.uint32();
    reader.skipType(tag & 7);
  }
  return 0;
}

/** Ending a probe destroys its socket, which makes each layer above it emit an error. */
function ignore(): void {}

/** A backend through which a Service port can be probed. */
export interface Probed {
  readonly config: BackendConfig;
  readonly dialler: Dialler;
}
