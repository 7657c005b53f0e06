import type { Filter } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { isGatewayHeader } from '../../protocols/sanitise.ts';
import { isSubrequest } from '../side-exchange.ts';

const PRESIGNED = /[?&]X-Amz-Signature=/i;

/**
 * For a store that a redirect leads to under its own name. It has no use for the client's address and URL, and
 * SeaweedFS would check a presigned URL against X-Forwarded-Host. `ofRoute` is what the route sets on purpose.
 */
export function withoutForwardingHeaders(isOutside: boolean, ofRoute: HeaderList): Filter {
  const isDropped = (key: string): boolean => isGatewayHeader(key) && key !== 'x-hopgate-handoff' && !ofRoute.has(key);
  return (request, next) => {
    if (request.hop.via === 'client' || !(isOutside || PRESIGNED.test(request.query))) return next(request);
    // A sign-in service decides by these headers, and a port in the client's Host is enough to make the names differ.
    if (isSubrequest(request) || request.authority === request.headers.get('x-forwarded-host')) return next(request);
    const sent = request.clone();
    sent.headers.deleteWhere(isDropped);
    return next(sent);
  };
}
