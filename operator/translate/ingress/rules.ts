// The rules of one Ingress on one host.
import { POLICY_KINDS } from '../policy-attachment.ts';
import { canaryShares, retryShares, sessions } from './balancing.ts';
import { ACME, isChallenge } from './claim.ts';
import { chunks, type Draft, type Json, type ServiceRef } from './draft.ts';
import { defaultBackendOf, nginxFilters } from './filters.ts';
import {
  ALL_THE_REST,
  type DraftMatch,
  exactly,
  isPattern,
  over,
  pathMatches,
  patternFault,
  widened,
  withConditions,
} from './matches.ts';
import { type HostPath, hasIngresses, type IngressOnHost } from './merge.ts';
import { addBackendPolicy } from './services.ts';

export type DraftRule = Json & { matches: DraftMatch[] };

/** Each becomes routes of its own, as their policies differ. The rules of one inner list stay in one route, in order. */
export interface HostRules {
  paths: DraftRule[][];
  challenges: DraftRule[][];
  /** They come before any policy of the Ingress, so that no password is asked for over plain HTTP. */
  redirects: DraftRule[][];
}

/** So that a route's 16 rules have at most its 128 matches. */
const MATCHES_IN_A_RULE = 8;

function isGuarded({ world, ingress }: Draft): boolean {
  const hasPolicy = POLICY_KINDS.some((kind) => world.about(ingress.key, kind).length > 0);
  return hasPolicy || Object.keys(ingress.annotations).some((key) => /\/(auth-|.*list-source-range)/.test(key));
}

/** `isSound` is false for a pattern that cannot be served. */
function matchesOf(
  draft: Draft,
  place: IngressOnHost,
  hostPath: HostPath,
  isNginx: boolean,
): { matches: DraftMatch[]; isSound: boolean } {
  const fault = isPattern(hostPath, place.usesPatterns) ? patternFault(hostPath.path) : undefined;
  if (fault === undefined)
    return { matches: pathMatches(hostPath, place.usesPatterns, isNginx).map((path) => ({ path })), isSound: true };
  const message = `${fault}, so it answers 500. In place of a lookahead, give the exceptions paths of their own`;
  draft.verdict.findings.push({ field: [...hostPath.field, 'path'], reason: 'PathsClosed', message });
  return { matches: [{ path: widened(hostPath.path, isGuarded(draft)) }], isSound: false };
}

/** A rule with no backend answers 500, and keeps its requests from falling to another route. */
export function closedRules(draft: Draft, place: IngressOnHost, isNginx: boolean): HostRules {
  const held = place.hostPaths.filter(({ lostTo }) => !lostTo);
  return {
    paths: held.map((hostPath) => [{ matches: matchesOf(draft, place, hostPath, isNginx).matches }]),
    challenges: [],
    redirects: [],
  };
}

export function standardRules(draft: Draft, place: IngressOnHost): HostRules {
  const paths = place.hostPaths
    .filter(({ lostTo }) => !lostTo)
    .map((hostPath) => {
      const service = draft.serviceOf(hostPath.backend, hostPath.field);
      return [{ matches: matchesOf(draft, place, hostPath, false).matches, backendRefs: service && [service] }];
    });
  return { paths, challenges: [], redirects: [] };
}

function withStandby(draft: Draft, service: ServiceRef): ServiceRef[] {
  const standby = defaultBackendOf(draft);
  const isUsed =
    standby && standby.name !== service.name && addBackendPolicy(draft, 'default-backend', standby, { standby: true });
  return isUsed ? [service, standby] : [service];
}

function pathRules(
  draft: Draft,
  place: IngressOnHost,
  hostPath: HostPath,
  matches: DraftMatch[],
  needsTls: boolean,
): DraftRule[] {
  const serviceOf = () => draft.serviceOf(hostPath.backend, hostPath.field);
  const { filters, answers } = nginxFilters(draft, place, hostPath, serviceOf);
  const service = answers ? undefined : serviceOf();
  if (!service) return [{ matches, filters: answers ? filters : undefined }];
  const shared = { filters, ...sessions(draft, hostPath, isPattern(hostPath, place.usesPatterns)) };
  const shares =
    canaryShares(draft, hostPath, service) ?? retryShares(draft, { backendRefs: withStandby(draft, service) });
  return shares.map(({ conditions, methods, rule }) => {
    // A match with conditions of its own would otherwise rank with the redirect to HTTPS, or before it.
    const narrowed = withConditions(
      matches,
      needsTls && (methods || conditions.length > 0) ? [...conditions, over('https')] : conditions,
    );
    return {
      matches: methods?.flatMap((method) => narrowed.map((match) => ({ ...match, method }))) ?? narrowed,
      ...shared,
      ...rule,
    };
  });
}

export function respond(draft: Draft, matches: DraftMatch[], status: string, location?: string): DraftRule[] {
  return [{ matches, filters: [draft.filter('respond', { status, location })] }];
}

function hasBroaderHost({ world }: Draft, host: string): boolean {
  const broader = host === '' ? [] : ['', host.replace(/^[^.]+/, '*')].filter((other) => other !== host);
  return broader.some((other) => world.derive(hasIngresses, other));
}

export function nginxRules(draft: Draft, host: string, place: IngressOnHost): HostRules {
  const { annotations } = draft;
  const [isForced, isWanted] = [annotations.flag('force-ssl-redirect'), annotations.flag('ssl-redirect', true)];
  const needsTls = isForced || (isWanted && (place.hasTls || annotations.flag('ssl-passthrough')));
  const rules: HostRules = { paths: [], challenges: [], redirects: [] };
  const overHttp: DraftMatch[] = [];
  for (const hostPath of place.hostPaths.filter(({ lostTo }) => !lostTo)) {
    const { matches, isSound } = matchesOf(draft, place, hostPath, true);
    if (isChallenge(hostPath)) {
      rules.challenges.push(pathRules(draft, place, hostPath, matches, false));
      continue;
    }
    if (needsTls) overHttp.push(...withConditions(matches, [over('http')]));
    if (hostPath.addsSlash)
      rules.redirects.push(
        respond(
          draft,
          [{ path: exactly(hostPath.path.slice(0, -1)) }],
          '301',
          '$scheme://$http_host$uri/$is_args$args',
        ),
      );
    const servesChallenges = needsTls && hostPath.hasChallenges && !isGuarded(draft);
    const all = servesChallenges ? [...matches, { path: { type: 'PathPrefix', value: ACME } } as const] : matches;
    rules.paths.push(isSound ? pathRules(draft, place, hostPath, all, needsTls) : [{ matches }]);
  }
  const uri = annotations.flag('preserve-trailing-slash') ? '$request_uri' : '$trimmed_request_uri';
  for (const matches of chunks(overHttp, MATCHES_IN_A_RULE))
    rules.redirects.push(respond(draft, matches, '308', `https://$host${uri}`));
  const root = annotations.matching('app-root', /^\/[^/]/, 'a path');
  if (root && (place.isOfFirstNamespace || place.hostPaths.some(({ path, lostTo }) => path === '/' && !lostTo)))
    rules.redirects.push(respond(draft, [{ path: exactly('/') }], '302', root));
  if (place.endsHost && hasBroaderHost(draft, host))
    rules.redirects.push(respond(draft, [{ path: ALL_THE_REST }], '404'));
  return rules;
}
