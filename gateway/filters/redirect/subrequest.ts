// Requests that a filter makes for itself, beside the client's.
import { Exchange } from '../../engine/exchange.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Answer } from '../../engine/filter.ts';
import type { Request } from '../../engine/message.ts';
import type { Route } from '../../engine/route.ts';
import { beginHop, runHop } from './hop.ts';
import { matchTarget } from './match.ts';
import { DEFAULT_HANDOFF_HEADER } from './rules.ts';

const sideExchanges = new WeakSet<Exchange>();

/**
 * An exchange for the same client and trace that ends with `request`. What happens on it, such as a 1xx response or the
 * address of a backend, reaches neither the client nor its log line.
 */
export function sideExchange(request: Request): Exchange {
  const { connection, protocol, clientAddress, requestId, traceId, propagation } = request.exchange;
  const exchange = Object.assign(new Exchange(connection, protocol), {
    clientAddress,
    requestId,
    traceId,
    propagation,
  });
  sideExchanges.add(exchange);
  request.exchange.hold(exchange);
  request.signal.on(() => exchange.end('complete'));
  return exchange;
}

/** A filter that is met on such a request must not make another, which could go on without end. */
export function isSubrequest({ exchange }: Request): boolean {
  return sideExchanges.has(exchange);
}

/**
 * Serves `call`, which is on a side exchange and has its maker's hop, from the Gateway's own routes, with their
 * policies and in one hop. It gets 404 unless the route that matches is one that it `mayReach`.
 */
export function subrequest(call: Request, mayReach: (route: Route) => boolean): Answer {
  const { router, route: maker } = call.hop;
  const match = matchTarget(router, maker.listener.port, call, []);
  if (typeof match === 'string' || !mayReach(match.route)) return localReply(causes.noRoute, 'No route matches');
  beginHop(call, router, match, 'filter', [], DEFAULT_HANDOFF_HEADER);
  return runHop(call, (response) => call.exchange.runResponseHooks(response));
}
