// The request headers that `%REQ(name)%` logs: those that the gateway acted on, and not what a client merely claimed.
import type { Exchange } from '../../engine/exchange.ts';
import type { Filter } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';

const byExchange = new WeakMap<Exchange, HeaderList[]>();

/** Keeps each hop's headers as its rate limits read them. No backend's credential has been added by then. */
export const noteHeaders: Filter = (request, next) => {
  const { exchange, headers } = request;
  byExchange.set(exchange, [...(byExchange.get(exchange) ?? []), headers.clone()]);
  return next(request);
};

/**
 * A value that the gateway set on any hop comes before the client's, as a later hop begins again from what the client
 * sent. A request that was refused before its limits has only its own headers, less those that were found to be forged.
 */
export function believedValue(request: Request, sent: HeaderList, name: string): string | undefined {
  const hops = byExchange.get(request.exchange) ?? [request.headers];
  const values = hops.flatMap((headers) => headers.first(name) ?? []);
  return values.findLast((value) => value !== sent.first(name)) ?? values[0];
}
