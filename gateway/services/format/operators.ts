import type { Operator, OperatorName } from '../../config.ts';
import { isStream } from '../../engine/body.ts';
import { type HeaderList, isToken } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { requestField } from './request-fields.ts';
import { watchedField } from './response-field.ts';

export type OperatorReader = (request: Request) => string | undefined;

const PSEUDO_HEADERS = new Map<string, OperatorReader>([
  [':method', (request) => request.method],
  [':scheme', (request) => request.scheme],
  [':authority', (request) => request.authority],
  ['host', (request) => request.authority],
  [':path', (request) => request.target],
]);

/** As in Envoy. Joined values would let a client name a new bucket just by repeating the header. */
export function firstValue(headers: HeaderList | undefined, name: string): string | undefined {
  return headers?.first(name);
}

/** `a?b` reads `b` where `a` is absent. */
function eitherName<From>(
  argument: string,
  compile: (name: string) => (from: From) => string | undefined,
): (from: From) => string | undefined {
  const readers = argument.toLowerCase().split('?').map(compile);
  return readers.reduce((first, second) => (from) => first(from) ?? second(from));
}

function field(name: string): (headers: HeaderList | undefined) => string | undefined {
  return isToken(name) ? (headers) => firstValue(headers, name) : () => undefined;
}

function requestHeader(name: string): OperatorReader {
  const read = field(name);
  return PSEUDO_HEADERS.get(name) ?? ((request) => read(request.headers));
}

/** What `%RESP(argument)%` makes of any response. */
export function responseHeader(argument: string): (response: Response | undefined) => string | undefined {
  return eitherName(argument, (name) => {
    const read = field(name);
    return name === ':status' ? (response) => response?.status.toString() : (response) => read(response?.headers);
  });
}

function trailersOf(response: Response | undefined): HeaderList | undefined {
  // A gRPC call that ends at once sends its trailers as the headers.
  if (response?.headers.has('grpc-status')) return response.headers;
  return isStream(response?.body) ? response.body.trailers : undefined;
}

function stateText(value: unknown): string | undefined {
  return ['string', 'number', 'bigint', 'boolean'].includes(typeof value) ? String(value) : undefined;
}

function elapsed({ exchange }: Request): number {
  return performance.now() - exchange.startedAt;
}

const OPERATORS: Record<OperatorName, (argument: string) => OperatorReader> = {
  REQ: (argument) => eitherName(argument, requestHeader),
  REQ_JSON: (path) => (request) => requestField(request.exchange, path),
  RESP(argument) {
    const read = responseHeader(argument);
    return (request) => read(request.exchange.response);
  },
  TRAILER(argument) {
    const read = eitherName(argument, field);
    return (request) => read(trailersOf(request.exchange.response));
  },
  RESP_JSON: (path) => (request) => watchedField(request.exchange, path)?.value,
  FILTER_STATE: (key) => (request) => stateText(request.exchange.state.get(key)),
  BYTES_RECEIVED: () => (request) => String(request.exchange.bytesReceived),
  BYTES_SENT: () => (request) => String(request.exchange.bytesSent),
  DURATION: () => (request) => String(Math.floor(elapsed(request))),
  RESPONSE_CODE: () => (request) => request.exchange.response?.status.toString(),
  PROTOCOL: () => (request) => request.exchange.protocol,
  START_TIME: () => (request) => new Date(Date.now() - elapsed(request)).toISOString(),
  ROUTE_NAME: () => (request) => (request.hop ?? request.exchange.hops.at(-1))?.route.id,
  TRACE_ID: () => (request) => request.exchange.traceId,
  DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: () => (request) => request.exchange.clientAddress,
};

export function compileOperator({ name, argument = '' }: Operator): OperatorReader {
  return OPERATORS[name](argument);
}
