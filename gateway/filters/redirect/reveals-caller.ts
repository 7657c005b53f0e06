import type { FilterConfig } from '../../config.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import { hasCredentials } from '../access/headers.ts';

/** A backend's own filters run behind the cache, which therefore cannot see what they pass on. */
function hasLateExtension({ config, ruleIndex }: Route): boolean {
  const backends = config.rules[ruleIndex]?.backends ?? [];
  return backends.some(({ filters }) => filters.some(({ type }) => type === 'Extension'));
}

function readsAnyOf(filter: FilterConfig, headers: HeaderList): boolean {
  if (filter.type !== 'ExternalAuth') return false;
  const { protocol, allowedHeaders } = filter;
  const readsEveryHeader = protocol === 'GRPC' && allowedHeaders.length === 0;
  return readsEveryHeader || hasCredentials(headers) || allowedHeaders.some((key) => headers.has(key));
}

/**
 * Whether the request has a header that an earlier hop's authorization service reads. Any of those may be a credential.
 */
export function carriesCheckedHeader({ exchange, headers }: Request): boolean {
  return exchange.hops.some(({ route }) =>
    route.config.rules[route.ruleIndex]?.filters.some((filter) => readsAnyOf(filter, headers)),
  );
}

/**
 * Whether the backend of a later hop may learn who an earlier hop found the caller to be. One that cannot gives every
 * caller the same answer, which the cache may then share.
 */
export function revealsCaller(request: Request, route: Route): boolean {
  if (carriesCheckedHeader(request)) return true;
  return request.exchange.identity !== undefined && (hasCredentials(request.headers) || hasLateExtension(route));
}
