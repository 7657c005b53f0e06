import type { Ending, HopRecord } from '../../engine/exchange.ts';
import { claimOf, type Identity } from '../../engine/identity.ts';
import type { Request } from '../../engine/message.ts';
import { redactQuery } from './redact.ts';

const MAX_TARGET = 2048;
const MAX_FIELD = 256;

/** Takes what it needs of a request as it arrives, and gives the function that makes its line at the end. */
export type LineFormat = (request: Request) => (ending: Ending, milliseconds: number) => string;

export function jsonFormat(now: () => number): LineFormat {
  return (request) => {
    const { exchange, method, scheme, authority, path, query } = request;
    const userAgent = request.headers.get('user-agent');
    return (ending, milliseconds) => {
      const entry = {
        time: new Date(
          now() - (exchange.pendingWork === undefined ? milliseconds : performance.now() - exchange.startedAt),
        ).toISOString(),
        client: exchange.clientAddress,
        method: method.slice(0, MAX_FIELD),
        scheme,
        host: authority,
        path: (path + redactQuery(query)).slice(0, MAX_TARGET),
        protocol: exchange.protocol,
        status: exchange.response?.status ?? 0,
        cause: exchange.response?.cause?.name,
        ending,
        duration_ms: Math.round(milliseconds * 1000) / 1000,
        bytes_received: exchange.bytesReceived,
        bytes_sent: exchange.bytesSent,
        user_agent: userAgent?.slice(0, MAX_FIELD),
        request_id: exchange.requestId.slice(0, MAX_FIELD) || undefined,
        trace_id: exchange.traceId,
        sampled: exchange.traceId === undefined ? undefined : exchange.span !== undefined,
        identity: exchange.identity && identityEntry(exchange.identity),
        hops: exchange.hops.map(hopEntry),
      };
      return `${JSON.stringify(exchange.logFields === undefined ? entry : { ...entry, ...exchange.logFields })}\n`;
    };
  };
}

/** Other claims may be personal, and are logged only where a format names them. */
function identityEntry(identity: Identity) {
  return { policy: identity.policy, method: identity.method, sub: claimOf(identity, 'sub')?.slice(0, MAX_FIELD) };
}

function hopEntry({ route, via, access, status, upstream, cache, redirectRefused }: HopRecord) {
  return { route: route.id, via, access, status, upstream, cache, redirect_refused: redirectRefused };
}
