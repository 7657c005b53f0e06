// What the status page is told of a request as a whole.
import { hostOf } from '../../../engine/authority.ts';
import { isStream } from '../../../engine/body.ts';
import type { Exchange } from '../../../engine/exchange.ts';
import { claimOf } from '../../../engine/identity.ts';
import type { Request } from '../../../engine/request.ts';
import type { Response } from '../../../engine/response.ts';
import { newSpanId } from '../trace-context.ts';
import type { MetBucket, RecordedRequest, RecordedStep } from './live-status.ts';
import { short, withoutParameters } from './text.ts';

/** Taken on arrival, as filters may change a request in place. */
export type RecordedHead = Pick<Request, 'method' | 'authority' | 'path' | 'query'> & { userAgent: string | undefined };

export function headOf({ method, authority, path, query, headers }: Request): RecordedHead {
  return { method, authority, path, query, userAgent: headers.get('user-agent') };
}

function grpcFailure({ headers, body }: Response): string | undefined {
  const code = (isStream(body) ? body.trailers : undefined)?.get('grpc-status') ?? headers.get('grpc-status');
  return code !== undefined && /^[1-9]\d?$/.test(code) ? `gRPC status ${code}` : undefined;
}

/** A status alone does not tell: a download that was cut has a 200, and so has every gRPC error. */
export function outcomeOf(exchange: Exchange): Pick<RecordedRequest, 'status' | 'failure' | 'isCut'> {
  const { response, ending, cutBy } = exchange;
  const status = response?.status;
  // Leaving is how a client ends a WebSocket.
  const isCut = ending === 'failed' || (ending === 'client_aborted' && status !== 101);
  if (isCut)
    return { status, isCut, failure: cutBy?.cause.name ?? (ending === 'failed' ? 'cut_short' : 'client_aborted') };
  if (response === undefined) return { isCut };
  const { cause } = response;
  if (cause !== undefined && cause.status >= 400) return { status, isCut, failure: cause.name };
  return { status, isCut, failure: response.status >= 400 ? '' : grpcFailure(response) };
}

function factsOf({ userAgent }: RecordedHead, exchange: Exchange): RecordedStep['details'] {
  const { response, identity, bytesReceived, bytesSent } = exchange;
  const texts = {
    client: exchange.clientAddress,
    protocol: exchange.protocol,
    'user agent': userAgent,
    'request id': exchange.requestId,
    'trace id': exchange.span && exchange.traceId,
    caller: claimOf(identity, 'sub'),
  };
  const retryAfter = Number(response?.cause && response.headers.get('retry-after'));
  return {
    ...Object.fromEntries(Object.entries(texts).flatMap(([name, text]) => (text ? [[name, short(text)]] : []))),
    ...(bytesReceived > 0 && { received: { amount: bytesReceived, unit: 'bytes' } }),
    ...(response !== undefined && { sent: { amount: bytesSent, unit: 'bytes' } }),
    ...(retryAfter > 0 && { 'retry after': { amount: retryAfter * 1000, unit: 'milliseconds' } }),
  };
}

export function describeEnded(
  head: RecordedHead,
  exchange: Exchange,
  parts: { endedAt: number; duration: number; buckets: MetBucket[]; steps: RecordedStep[] },
): RecordedRequest {
  const { hops } = exchange;
  return {
    id: newSpanId(),
    method: short(head.method) || '(unreadable)',
    host: short(hostOf(head.authority)),
    path: withoutParameters(`${head.path}${head.query.length > 1 ? '?' : ''}`),
    ...outcomeOf(exchange),
    routes: hops.map(({ route }) => route.id),
    cache: hops.at(-1)?.cache,
    details: factsOf(head, exchange),
    ...parts,
  };
}
