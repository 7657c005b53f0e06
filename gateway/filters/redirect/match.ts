import type { FilterConfig } from '../../config.ts';
import type { Request } from '../../engine/message.ts';
import type { Route, RouteMatch, Router } from '../../engine/route.ts';
import { claimHeadersOf } from '../access/headers.ts';
import { climbs, hasDoubtfulSegments, otherReadings, readingsWithSlashes } from './readings.ts';
import { hyphenated, rulesOf } from './rules.ts';

const NONE: readonly string[] = [];

/** The route for a client's own request, never an internal one. It removes the headers that only the gateway may set. */
export function matchClient(router: Router, port: number, request: Request): RouteMatch | undefined {
  const match = matchWithoutForgeries(router, port, request, NONE);
  if (match === undefined || match.route.internal) return undefined;
  // Backends differ on whether a hidden `..` removes the empty segment of a doubled slash, or the name before it.
  if (request.rawPath !== undefined && climbs(request.path)) return undefined;
  return staysInside(router, port, request, match.route) ? match : undefined;
}

/** The route for a redirect's request, which has the headers `copied` from the redirecting response. */
export function matchTarget(
  router: Router,
  port: number,
  request: Request,
  copied: readonly string[],
): RouteMatch | 'no_route' | 'ambiguous_path' {
  const match = matchWithoutForgeries(router, port, request, copied);
  if (match === undefined) return 'no_route';
  const { path, rawPath } = request;
  if (rawPath !== undefined) {
    const asWritten = matchAs(router, port, request, rawPath);
    if (asWritten?.route !== match.route || asWritten.prefix !== match.prefix) return 'ambiguous_path';
    if (climbs(rawPath) && (hasDoubtfulSegments(rawPath) || rewritesPrefix(match.route))) return 'ambiguous_path';
  }
  return !climbs(path) && staysInside(router, port, request, match.route) ? match : 'ambiguous_path';
}

/** A forged header may have steered the match that shows it to be forged, so the match is made again without it. */
function matchWithoutForgeries(
  router: Router,
  port: number,
  request: Request,
  copied: readonly string[],
): RouteMatch | undefined {
  const { headers } = request;
  for (;;) {
    const match = router.match(port, request);
    if (match === undefined) return undefined;
    const reserved = match.route.redirect === undefined ? NONE : rulesOf(match.route).reserved;
    const isClaim = claimHeadersOf(match.route.access);
    if (reserved.length === 0 && isClaim === undefined) return match;
    const before = headers.size;
    if (reserved.length > 0) headers.deleteWhere((key) => reserved.includes(hyphenated(key)) && !copied.includes(key));
    if (isClaim !== undefined) headers.deleteWhere(isClaim);
    if (headers.size === before) return match;
  }
}

/**
 * A public route often shares its backend with an internal one, and that backend may read `/private%2Fa` as
 * `/private/a`. So no reading of the path may belong to another internal route.
 */
function staysInside(router: Router, port: number, request: Request, route: Route): boolean {
  const { path, rawPath } = request;
  const readings = rawPath?.includes('//') ? readingsWithSlashes(path, rawPath) : otherReadings(path);
  if (readings === undefined) return false;
  if (readings.length === 0) return true;
  if (climbs(path) && rewritesPrefix(route)) return false;
  return readings.every((reading) => {
    const other = matchAs(router, port, request, reading)?.route;
    return other === route || !other?.internal;
  });
}

/** After a rewrite `..` climbs among the backend's own paths, where the routes say nothing of what is private. */
function rewritesPrefix({ config, ruleIndex }: Route): boolean {
  const rewrites = (filter: FilterConfig): boolean =>
    filter.type === 'URLRewrite' && filter.path?.type === 'ReplacePrefixMatch';
  const rule = config.rules[ruleIndex];
  return rule !== undefined && [rule, ...rule.backends].some(({ filters }) => filters.some(rewrites));
}

function matchAs(router: Router, port: number, request: Request, otherPath: string): RouteMatch | undefined {
  const { path } = request;
  request.path = otherPath;
  const match = router.match(port, request);
  request.path = path;
  return match;
}
