import type { Filter } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { isGatewayHeader } from '../../protocols/sanitise.ts';
import { isSubrequest } from '../side-exchange.ts';

const PRESIGNED = /[?&]X-Amz-Signature=/i;

/**
 * Drops X-Forwarded-* and the like when a redirect leads to an object store under its own host name. The store has no
 * use for them, and SeaweedFS would check a presigned URL against X-Forwarded-Host. Headers in `ofRoute` are kept.
 */
export function withoutForwardingHeaders(isOutside: boolean, ofRoute: HeaderList): Filter {
  const isDropped = (key: string): boolean => isGatewayHeader(key) && key !== 'x-hopgate-handoff' && !ofRoute.has(key);
  return (request, next) => {
    if (request.hop.via === 'client' || !(isOutside || PRESIGNED.test(request.query))) return next(request);
    // An authorization service needs these headers, although its host differs from the client's if only by a port.
    if (isSubrequest(request) || request.authority === request.headers.get('x-forwarded-host')) return next(request);
    const sent = request.clone();
    sent.headers.deleteWhere(isDropped);
    return next(sent);
  };
}
