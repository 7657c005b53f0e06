import { copyFields } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';

const DROPPED_BY_REDIRECTS = ['authorization', 'cookie'];

/**
 * The request as the service is to see it. A redirect drops the client's credentials, without which a later hop's
 * service would refuse everybody. They are restored if this route is in the same namespace as the first hop's.
 */
export function withClientCredentials(request: Request, removed: readonly string[]): Request {
  const { exchange, headers, hop } = request;
  if (hop.via === 'client' || hop.clientHeaders === undefined) return request;
  if (exchange.hops[0]?.route.config.namespace !== hop.route.config.namespace) return request;
  const isApiKey = (key: string): boolean => exchange.hops.some(({ route }) => route.access?.apiKeys?.header === key);
  const dropped = DROPPED_BY_REDIRECTS.filter((key) => !headers.has(key) && !removed.includes(key) && !isApiKey(key));
  const shown = request.clone();
  copyFields(hop.clientHeaders, shown.headers, (key) => dropped.includes(key));
  return shown;
}
