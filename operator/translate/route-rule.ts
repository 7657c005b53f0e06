import type { RuleConfig, WeightedBackend } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import type { Fault, FieldPath } from '../api/schema.ts';
import { parseDuration } from '../api/units.ts';
import { isStandby } from './backend-policy.ts';
import { summary } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { ANY_PATH, grpcMatches, httpMatches } from './matches.ts';
import { policiesOn } from './policy-attachment.ts';
import { annotationFaults, asLocation, ranksAsLocations, SESSIONS } from './route-annotations.ts';
import { translateFilters } from './route-filters.ts';
import type { RouteKind } from './route-kinds.ts';
import { relaysConnections } from './route-kinds.ts';
import type { RuleContext, TranslatedRule } from './rule-context.ts';
import { credentialFacts, resolveBackend, sessionsOfBackend } from './service.ts';
import { ruleSessions } from './session-persistence.ts';
import { unknownIn } from './unknown.ts';
import type { World } from './world.ts';

type HttpRule = Spec<'HTTPRoute'>['rules'][number];
type GrpcRule = NonNullable<Spec<'GRPCRoute'>['rules']>[number];
export type RuleSpec = Omit<HttpRule, 'matches'> & { matches?: HttpRule['matches'] | GrpcRule['matches'] };

const DEFAULT_BACKOFF = '25ms';

export function translateRule(
  world: World,
  route: ResourceEntry<RouteKind>,
  spec: RuleSpec,
  index: number,
): TranslatedRule {
  const field = ['spec', 'rules', index];
  const context: RuleContext = {
    world,
    route,
    unsupported: [...unknownIn(route, field), ...annotationFaults(route)],
    missingFilters: [],
    unresolved: [],
    warnings: [],
  };
  const dropped: Fault[] = [];
  const widened: RuleConfig['matches'] = [];
  const matchField = [...field, 'matches'];
  let matches = [{ path: ANY_PATH, headers: [], queryParams: [] }] as RuleConfig['matches'];
  if (spec.matches?.length) {
    matches =
      route.kind === 'HTTPRoute'
        ? httpMatches(spec.matches as HttpRule['matches'], matchField, dropped, widened)
        : grpcMatches(spec.matches as NonNullable<GrpcRule['matches']>, matchField, dropped, widened);
  }
  if (ranksAsLocations(route)) matches = matches.map(asLocation);
  const sessions =
    spec.sessionPersistence &&
    ruleSessions(spec.sessionPersistence, [...field, 'sessionPersistence'], context.unsupported);
  if (sessions && route.annotations[SESSIONS] === 'nginx') sessions.holdsBackend = true;
  const config: RuleConfig = {
    ...(spec.name && { name: spec.name }),
    matches,
    filters: translateFilters(context, spec.filters, [...field, 'filters']),
    backends: (spec.backendRefs ?? []).map((ref, at) => weighted(context, ref, [...field, 'backendRefs', at])),
    ...timeouts(spec),
    ...retry(spec),
    ...(sessions && { sessionPersistence: sessions }),
    policies: policiesOn(world, route.key, spec.name),
  };
  const fatal = [...context.unsupported, ...context.missingFilters];
  if (fatal.length > 0) config.invalid = summary(fatal);
  return {
    ...(matches.length > 0 && { config }),
    ...(widened.length > 0 && { dropped: { ...config, matches: widened, invalid: summary(dropped) } }),
    unsupported: [...dropped, ...context.unsupported].map((fault) => ({ ...fault, reason: 'UnsupportedValue' })),
    unresolved: [...context.missingFilters, ...context.unresolved],
    warnings: context.warnings,
    works: matches.length > 0 && context.unsupported.length === 0,
  };
}

function weighted(
  context: RuleContext,
  ref: NonNullable<HttpRule['backendRefs']>[number],
  field: FieldPath,
): WeightedBackend {
  const { value: backend, finding } = resolveBackend(context.world, context.route, ref, field);
  if (finding) context.unresolved.push(finding);
  const filters = translateFilters(context, ref.filters, [...field, 'filters']);
  const { world, route } = context;
  const sessions = backend && !relaysConnections(route) ? world.derive(sessionsOfBackend, backend) : undefined;
  const service = `${ref.namespace ?? route.namespace}/${ref.name}`;
  return {
    ...(backend ? { backend } : { missing: ref.port === undefined ? service : `${service}:${ref.port}` }),
    weight: ref.weight,
    filters,
    ...(backend && !relaysConnections(route) && world.derive(credentialFacts, backend)),
    ...(isStandby(world, service, ref.port) && { standby: true }),
    ...(sessions && { sessionPersistence: sessions }),
  };
}

/** A timeout of zero means none, and is left out. Having `timeouts` at all turns off the process's default timeouts. */
function timeouts({ timeouts: spec }: RuleSpec): Pick<RuleConfig, 'timeouts'> {
  const request = parseDuration(spec?.request ?? '');
  const backendRequest = parseDuration(spec?.backendRequest ?? '');
  if (request === undefined && backendRequest === undefined) return {};
  return { timeouts: { ...(request ? { request } : {}), ...(backendRequest ? { backendRequest } : {}) } };
}

function retry({ retry: spec }: RuleSpec): Pick<RuleConfig, 'retry'> {
  if (!spec) return {};
  const { codes = [], attempts, backoff = DEFAULT_BACKOFF } = spec;
  // CRDs before 1.6 took a negative number.
  return { retry: { codes, attempts: Math.max(0, attempts), backoff: parseDuration(backoff) ?? 0 } };
}

/** The keys of `config.backends` that a rule uses. */
export function backendsOf({ filters, backends }: RuleConfig): string[] {
  const ofFilters = [...filters, ...backends.flatMap((backend) => backend.filters)].flatMap(
    (filter) => ('backend' in filter ? filter.backend : undefined) ?? [],
  );
  return [...backends.flatMap(({ backend }) => backend ?? []), ...ofFilters];
}
