// What an HTTPRoute can say by annotation, as the Gateway API has no field for it. Converted Ingresses need them all.

import type { KeyPair, Match } from '../../gateway/config.ts';
import { type Fault, quote } from '../api/schema.ts';
import { keyPair } from './certificates.ts';
import type { Finding } from './conditions.ts';
import { type ResourceEntry, text } from './entry.ts';
import { namesIn } from './ingress-origin.ts';
import { hasAlternatives } from './regex.ts';
import type { World } from './world.ts';

export const CERTIFICATES = 'hopgate.io/certificates';
export const BACKEND_PROTOCOL = 'hopgate.io/backend-protocol';
export const PATH_ORDER = 'hopgate.io/path-order';
export const CONNECT_TIMEOUT = 'hopgate.io/connect-timeout';
export const CORS = 'hopgate.io/cors';
export const SESSIONS = 'hopgate.io/sessions';

const CHOICES = {
  [BACKEND_PROTOCOL]: ['HTTP', 'HTTPS', 'GRPC', 'GRPCS'],
  [PATH_ORDER]: ['nginx'],
  [CORS]: ['nginx'],
  [SESSIONS]: ['nginx'],
};
const MAX_NAMES = 64;
/** As in nginx. Each distinct timeout has its own connection pool to a Service, so this also bounds the pools. */
export const MAX_CONNECT_SECONDS = 75;

export function connectSecondsOf({ annotations }: ResourceEntry): number | undefined {
  const seconds = Number(/^([1-9]\d*)s$/.exec(text(annotations[CONNECT_TIMEOUT]) ?? '')?.[1]);
  return seconds <= MAX_CONNECT_SECONDS ? seconds : undefined;
}

export function annotationFaults(route: ResourceEntry): Fault[] {
  const { annotations } = route;
  const faults: Fault[] = Object.entries(CHOICES).flatMap(([name, choices]) => {
    const value = annotations[name];
    if (value === undefined || choices.includes(value as string)) return [];
    return {
      field: ['metadata', 'annotations', name],
      message: `must be ${choices.join(' or ')}, not ${quote(value)}`,
    };
  });
  if (annotations[CONNECT_TIMEOUT] !== undefined && connectSecondsOf(route) === undefined)
    faults.push({
      field: ['metadata', 'annotations', CONNECT_TIMEOUT],
      message: `must be from 1s to ${MAX_CONNECT_SECONDS}s, not ${quote(annotations[CONNECT_TIMEOUT])}`,
    });
  return faults;
}

export function backendProtocolOf(route: ResourceEntry): string {
  return text(route.annotations[BACKEND_PROTOCOL]) ?? 'HTTP';
}

/** A Secret that cannot be used is a warning: the host has the listener's certificate meanwhile. */
export function routeCertificates(
  world: World,
  route: ResourceEntry,
): { certificates: KeyPair[]; findings: Finding[] } {
  const field = ['metadata', 'annotations', CERTIFICATES];
  const outcomes = namesIn(route, CERTIFICATES)
    .slice(0, MAX_NAMES)
    .map((name) => keyPair(world, route, { group: '', kind: 'Secret', name }, [], 'InvalidCertificateRef'));
  return {
    certificates: outcomes.flatMap(({ value }) => value ?? []),
    findings: outcomes.flatMap(({ finding }) => (finding ? { ...finding, field, warning: true as const } : [])),
  };
}

export function ranksAsLocations(route: ResourceEntry): boolean {
  return route.annotations[PATH_ORDER] === 'nginx';
}

/** The plain text that all matches of a pattern begin with. */
export function leadOf(pattern: string): string {
  // An alternative may begin anywhere, and a repeat may take away the character before it.
  return (hasAlternatives(pattern) ? '' : /^[\w/~%-]*(?![*?{])/.exec(pattern)?.[0]) || '/';
}

/** A location is written `(?i)(?:PATTERN).*`, `\QTEXT\E.*`, or `.*` for what nothing else takes. */
export function asLocation(match: Match): Match {
  if (match.path.type !== 'RegularExpression') return match;
  const [whole, pattern, plain = ''] = /^(?:\(\?i\)\(\?:(.*)\)|\\Q(.*)\\E)?\.\*$/.exec(match.path.value) ?? [];
  if (whole === undefined) return match;
  return {
    ...match,
    location: { text: pattern ?? plain, lead: (pattern === undefined ? plain : leadOf(pattern)).length },
  };
}
