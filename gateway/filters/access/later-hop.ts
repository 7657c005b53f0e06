import type { Request } from '../../engine/message.ts';
import type { Route } from '../../engine/route.ts';
import { carriesCheckedHeader } from '../external-auth/credentials.ts';
import { hasCredentials } from './headers.ts';

/** A backend's own filters run behind the cache, which therefore cannot see what they pass on. */
function hasLateExtension({ config, ruleIndex }: Route): boolean {
  const backends = config.rules[ruleIndex]?.backends ?? [];
  return backends.some(({ filters }) => filters.some(({ type }) => type === 'Extension'));
}

/**
 * Whether the backend of a later hop may learn who an earlier hop found the caller to be. One that cannot gives every
 * caller the same answer, which the cache may then share.
 */
export function revealsCaller(request: Request, route: Route): boolean {
  if (carriesCheckedHeader(request)) return true;
  return request.exchange.identity !== undefined && (hasCredentials(request.headers) || hasLateExtension(route));
}
