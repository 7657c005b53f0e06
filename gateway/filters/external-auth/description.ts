import type { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import { schemeOf } from '../url-template.ts';

/** With the path's first slashes, two of which would name another host. */
const ORIGIN = /^https?:\/\/[^/]*\/*/;

/** The gateway has written each of these, or passes it on for the trace. */
export const DESCRIBING_HEADERS: readonly string[] = [
  'x-forwarded-for',
  'x-forwarded-proto',
  'x-forwarded-host',
  'x-forwarded-method',
  'x-forwarded-uri',
  'x-original-method',
  'x-original-url',
  'x-original-uri',
  'x-real-ip',
  'x-request-id',
  'x-auth-request-redirect',
  'x-envoy-original-url',
  'traceparent',
  'tracestate',
];

/** With the path as routes match it, so that a second spelling cannot slip past the service's rules. */
export function targetOf({ path, query }: Request): string {
  return path + query;
}

/**
 * A copy of the request's headers, plus those that describe it to services written for Traefik and ingress-nginx. On a
 * later hop they describe that hop, but the return URL after a login stays the client's.
 */
export function describedHeaders(request: Request): HeaderList {
  const { method, authority, headers, exchange } = request;
  const target = targetOf(request);
  const copy = headers.clone();
  // As with Authorization, a redirect may have led to someone else's service.
  const isForIt = exchange.hops[0]?.route.config.namespace === request.hop.route.config.namespace;
  if (exchange.proxyAuthorization !== undefined && isForIt)
    copy.set('Proxy-Authorization', exchange.proxyAuthorization);
  return copy
    .set('X-Forwarded-Host', authority)
    .set('X-Forwarded-Method', method)
    .set('X-Forwarded-Uri', target)
    .set('X-Original-Method', method)
    .set('X-Original-URL', `${schemeOf(request)}://${authority}${target}`)
    .set('X-Original-URI', target)
    .set('X-Real-IP', exchange.clientAddress)
    .set('X-Auth-Request-Redirect', headers.get('x-envoy-original-url')?.replace(ORIGIN, '/') ?? target);
}
