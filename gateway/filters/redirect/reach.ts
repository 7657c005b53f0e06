import type { ListenerConfig } from '../../config.ts';
import { portOf } from '../../engine/authority.ts';
import type { Exchange } from '../../engine/exchange.ts';
import type { Router } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import type { Reason, RedirectKind } from './outcomes.ts';
import type { Rules } from './rules.ts';
import type { Url } from './target.ts';

function portIn({ scheme, authority }: Url): number {
  return portOf(authority) ?? (scheme === 'https' ? 443 : 80);
}

/**
 * The listeners' port on which a target is matched. A URL's port need not be a listener's: a load balancer may have
 * mapped it, or it may be an outside store's.
 */
export function listenerPort(router: Router, present: number, from: Url, to: Url): number {
  if (to.scheme === from.scheme && to.authority === from.authority) return present;
  const named = portIn(to);
  if (to.scheme === from.scheme && named === portIn(from)) return present;
  if (router.ports.get(named) === to.scheme) return named;
  if (router.ports.get(present) === to.scheme) return present;
  const withScheme = [...router.ports].filter(([, scheme]) => scheme === to.scheme).map(([port]) => port);
  return withScheme.length === 0 ? present : Math.min(...withScheme);
}

/** Why that kind of redirect may not go from one route to the other. Undefined where it may. */
export function whyForbidden(
  exchange: Exchange,
  kind: RedirectKind,
  policy: Rules['policy'],
  from: Route,
  to: Route,
): Reason | undefined {
  const { namespace, name, internal, redirectsFrom } = to.config;
  const listed = policy.allowedRoutes?.some((route) => route.name === name && route.namespace === namespace);
  // Clients can often choose a Location, by an open redirect, so `follow` enters an internal route only if it is
  // listed.
  if (!(listed ?? (kind !== 'follow' || !internal))) return 'route_not_allowed';
  if (namespace !== from.config.namespace) {
    if (!redirectsFrom.includes(from.config.namespace)) return 'no_reference_grant';
    // Any namespace can grant, and write a route that outranks the one that was meant. So both sides must agree.
    if (listed === undefined) return 'route_not_allowed';
  }
  if (!passedCertificateCheck(exchange, to.listener)) return 'client_certificate';
  const { hops } = exchange;
  const repeats = hops.some(({ route }) => route.config === to.config);
  if (repeats && hops.some(({ route }) => route.redirect?.allowRepeatedRoutes === false)) return 'repeated_route';
  return undefined;
}

/**
 * The handshake proves only that one of its listener's CAs signed the certificate, so the target must trust them all.
 */
function passedCertificateCheck({ connection, hops }: Exchange, target: ListenerConfig): boolean {
  const check = target.tls?.clientValidation;
  // A listener without a certificate admits no client, and does not say which ones it would.
  if (target.protocol === 'HTTPS' && target.tls === undefined) return false;
  if (!check?.required) return true;
  const passed = hops[0]?.route.listener.tls?.clientValidation;
  if (!connection.tls?.clientVerified || passed === undefined) return false;
  return passed.authorities.every((authority) => check.authorities.includes(authority));
}
