import type { FilterConfig } from '../../config.ts';
import { climbs, hasDoubtfulSegments, otherReadings, readingsWithSlashes } from '../../engine/readings.ts';
import type { Request, RouteMatch, Router } from '../../engine/request.ts';
import { type Route, servicePortOf } from '../../engine/route.ts';
import { withPath } from '../../services/matches/any-reading.ts';
import { claimHeadersOf } from '../access/headers.ts';
import { rulesOf } from './rules.ts';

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
    const asWritten = withPath(request, rawPath, (written) => router.match(port, written));
    if (asWritten?.route !== match.route || asWritten.prefix !== match.prefix) return 'ambiguous_path';
    if (climbs(rawPath) && (hasDoubtfulSegments(rawPath) || rewritesPrefix(match.route))) return 'ambiguous_path';
  }
  return !climbs(path) && staysInside(router, port, request, match.route) ? match : 'ambiguous_path';
}

/** A forged header may have influenced the match, so after removing one the request is matched again. */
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
    const { redirect, access, isReserved } = match.route;
    const isCopied = redirect === undefined ? undefined : rulesOf(match.route).isCopiedToRequest;
    const isClaim = claimHeadersOf(access);
    if (isCopied === undefined && isReserved === undefined && isClaim === undefined) return match;
    const before = headers.size;
    headers.deleteWhere(
      (key) => isClaim?.(key) === true || (Boolean(isCopied?.(key) || isReserved?.(key)) && !copied.includes(key)),
    );
    if (headers.size === before) return match;
  }
}

/**
 * A public route often shares its backend with a protected one, and that backend may read `/private%2Fa` as
 * `/private/a`. So no way of reading the path may match a rule with a protection that the matched one lacks.
 */
function staysInside(router: Router, port: number, request: Request, route: Route): boolean {
  const { path, rawPath } = request;
  const readings = rawPath?.includes('//') ? readingsWithSlashes(path, rawPath) : otherReadings(path);
  if (readings === undefined || evadesLoosely(router, port, request, route)) return false;
  if (readings.length === 0) return true;
  const isClimbing = climbs(path);
  if (isClimbing && rewritesPrefix(route)) return false;
  return readings.every((reading) =>
    withPath(request, reading, (asRead) => {
      const other = router.match(port, asRead)?.route;
      // A path that no route exposes counts as private.
      if (other === undefined) return !isClimbing;
      return !evades(route, other) && !evadesLoosely(router, port, asRead, route);
    }),
  );
}

function evades(route: Route, other: Route): boolean {
  return other !== route && other.protections.some((protection) => !route.protections.includes(protection));
}

/** `/Docs` and `/docs/` are ordinary paths, so they are refused only where the two rules could lead to the same thing. */
function evadesLoosely(router: Router, port: number, request: Request, route: Route): boolean {
  const other = router.matchLoosely(port, request);
  if (other === undefined || !evades(route, other)) return false;
  const theirs = backendsOf(other);
  return theirs.length === 0 || backendsOf(route).some((backend) => theirs.includes(backend));
}

function backendsOf({ config, ruleIndex }: Route): string[] {
  return config.rules[ruleIndex]?.backends.flatMap(({ backend }) => backend ?? []).map(servicePortOf) ?? [];
}

/** After a rewrite `..` climbs among the backend's own paths, where the routes say nothing of what is private. */
function rewritesPrefix({ config, ruleIndex }: Route): boolean {
  const rewrites = (filter: FilterConfig): boolean =>
    filter.type === 'Rewrite' || (filter.type === 'URLRewrite' && filter.path?.type === 'ReplacePrefixMatch');
  const rule = config.rules[ruleIndex];
  return rule !== undefined && [rule, ...rule.backends].some(({ filters }) => filters.some(rewrites));
}
