import { isDeepStrictEqual } from 'node:util';
import type { ClientValidation, RouteConfig } from '../config.ts';
import { hostOf } from '../engine/authority.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Filter } from '../engine/filter.ts';
import type { Cause } from '../engine/response.ts';

const INVALID: Cause = { name: 'client_certificate_invalid', status: 400, error: 'http_request_denied' };

/**
 * The TLS handshake comes before any path is known, so the first of a host's routes that has the filter sets its
 * authorities.
 */
export function authoritiesOf(routes: readonly RouteConfig[]): string[] | undefined {
  for (const { rules } of routes)
    for (const { filters } of rules)
      for (const filter of filters) if (filter.type === 'ClientCertificate') return filter.authorities;
  return undefined;
}

/**
 * The built-in filter `client-certificate` (mTLS). A certificate counts only if it was verified against exactly these
 * authorities.
 */
export function clientCertificate({ authorities, required }: ClientValidation): Filter {
  return (request, next) => {
    const { tls } = request.exchange.connection;
    // 421 makes a browser that reused another host's connection open a new one, on which it is asked for a certificate.
    if (tls?.serverName && hostOf(tls.serverName) !== hostOf(request.authority))
      return localReply(causes.misdirected, 'This host asks for a client certificate on a connection of its own');
    const checkedBy = tls?.hostAuthorities ?? request.hop.route.listener.tls?.clientValidation?.authorities;
    const passes = tls?.clientVerified ? isDeepStrictEqual(checkedBy, authorities) : !required;
    return passes ? next(request) : localReply(INVALID, 'A valid client certificate is required');
  };
}
