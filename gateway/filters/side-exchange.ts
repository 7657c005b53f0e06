import { Exchange } from '../engine/exchange.ts';
import type { Request } from '../engine/request.ts';

const sideExchanges = new WeakSet<Exchange>();

/** A new exchange for the same client, request id and trace. */
export function forkExchange(original: Exchange): Exchange {
  const { connection, protocol, clientAddress, requestId, traceId, propagation } = original;
  return Object.assign(new Exchange(connection, protocol), { clientAddress, requestId, traceId, propagation });
}

/**
 * A forked exchange that ends with `request`. What happens on it, such as a 1xx response or the
 * address of a backend, reaches neither the client nor its log line.
 */
export function sideExchange(request: Request): Exchange {
  const exchange = forkExchange(request.exchange);
  sideExchanges.add(exchange);
  request.exchange.hold(exchange);
  request.signal.on(() => exchange.end('complete'));
  return exchange;
}

/** Filters must not make a subrequest from a subrequest, which could recurse without end. */
export function isSubrequest({ exchange }: Request): boolean {
  return sideExchanges.has(exchange);
}
