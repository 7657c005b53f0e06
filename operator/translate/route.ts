import type { RouteConfig, RuleConfig } from '../../gateway/config.ts';
import { quote } from '../api/schema.ts';
import { closest } from '../api/suggest.ts';
import { authenticates } from './access-policy.ts';
import { condition, type Finding, faultsOf, type ResourceReport, summary, trueUnless } from './conditions.ts';
import { connectionRules } from './connection-route.ts';
import { closedIfCredentialIsShared } from './credential-hosts.ts';
import type { ResourceEntry } from './entry.ts';
import { redirectSources } from './reference-grant.ts';
import { routeCertificates } from './route-annotations.ts';
import type { RouteKind } from './route-kinds.ts';
import { relaysConnections } from './route-kinds.ts';
import { type Binding, bindRoute } from './route-parents.ts';
import { backendsOf, type RuleSpec, translateRule } from './route-rule.ts';
import { CONTROLLER_NAME } from './types.ts';
import { unknownIn, unknownInRoute } from './unknown.ts';
import type { World } from './world.ts';

const INTERNAL = 'hopgate.io/internal';
const MAX_PARENTS = 32;

/** A route on one Gateway. */
export interface Placement {
  gateway: string;
  /** The keys of the listeners whose `attachedRoutes` count it. */
  counted: string[];
  /** Unset where no listener can serve it. */
  config?: RouteConfig;
}

export interface TranslatedRoute extends ResourceReport {
  placements: Placement[];
  backends: string[];
}

/** A route of any kind. */
export function translateRoute(world: World, key: string): TranslatedRoute {
  const route = world.byKey<RouteKind>(key);
  if (!route) return { findings: [], placements: [], backends: [] };
  const { bindings, lost } = bindRoute(world, route);
  if (bindings.length === 0 && lost.length === 0) return { findings: [], placements: [], backends: [] };

  const specs: RuleSpec[] = route.body?.spec.rules ?? [];
  const mark = internalMark(route);
  const written = specs.map((spec, index) =>
    closedIfCredentialIsShared(world, route, bindings, translateRule(world, route, spec, index), index),
  );
  const rules = relaysConnections(route) ? connectionRules(written, mark.internal) : written;
  const unsupported = [...faultsOf(route, 'UnsupportedValue'), ...rules.flatMap((rule) => rule.unsupported)];
  const unresolved = rules.flatMap((rule) => rule.unresolved);
  const refusals = rules.some((rule) => rule.works) ? [] : unsupported;

  const unknown = unknownInRoute(route);
  const unknownInReferences = (some: Binding[]) => some.flatMap(({ field }) => unknownIn(route, field));
  // A Gateway has one config for the route, however many of its references lead there.
  const closing = (id: string) => [
    ...unknown,
    ...unknownInReferences(bindings.filter(({ gateway }) => gateway === id)),
  ];

  const parents = bindings.slice(0, MAX_PARENTS).map(({ ref, gateway, outcome: { finding } }) => {
    const against = finding ? [finding] : [...closing(gateway), ...refusals];
    const conditions = [trueUnless(route, 'Accepted', against), trueUnless(route, 'ResolvedRefs', unresolved)];
    if (against.length === 0 && unsupported.length > 0) {
      // The specification prescribes how this message begins.
      const message = `Dropped Rule: ${summary(unsupported)}`;
      conditions.push(condition(route, 'PartiallyInvalid', true, 'UnsupportedValue', message));
    }
    return { parentRef: ref, controllerName: CONTROLLER_NAME, conditions };
  });

  const { kind, namespace, name, createdAt } = route;
  const { certificates, findings: unusable } = routeCertificates(world, route);
  const redirectsFrom = redirectSources(world, kind, namespace, name);
  // The requests of a dropped match would fall to another rule, which may be a public one to the same backend. So on a
  // protected route, a rule that answers 500 takes its place.
  const placeholders = written.flatMap(({ dropped }, position) =>
    dropped && (mark.internal || isProtected(world, dropped, bindings)) ? { config: dropped, position } : [],
  );
  const served = rules.flatMap(({ config }, position) => (config ? { config, position } : []));
  const configs = [...served, ...placeholders].map(({ config, position }, index) =>
    position === index ? config : { ...config, position },
  );
  const placements = [...attachmentsByGateway(bindings)].map(([gateway, all]): Placement => {
    const attachments = all.filter(({ served }) => served).map(({ listener, hostnames }) => ({ listener, hostnames }));
    const closed = closing(gateway);
    const config = {
      kind,
      namespace,
      name,
      createdAt,
      internal: mark.internal,
      redirectsFrom,
      attachments,
      ...(certificates.length > 0 && { certificates }),
      rules: closed.length === 0 ? configs : configs.map((rule): RuleConfig => ({ ...rule, invalid: summary(closed) })),
    };
    return {
      gateway,
      counted: refusals.length === 0 && closed.length === 0 ? all.map(({ listener }) => listener) : [],
      ...(attachments.length > 0 && configs.length > 0 && { config }),
    };
  });
  const unattached = bindings.flatMap(({ outcome }) => outcome.finding ?? []);
  return {
    ...(parents.length > 0 && { status: { parents } }),
    findings: [
      ...mark.findings,
      ...unusable,
      ...lost,
      ...unattached,
      ...unknown,
      ...unknownInReferences(bindings),
      ...unsupported,
      ...unresolved,
      ...written.flatMap((rule) => rule.warnings),
    ],
    placements,
    backends: [...new Set(configs.flatMap(backendsOf))],
  };
}

function isProtected(world: World, { policies, filters }: RuleConfig, bindings: Binding[]): boolean {
  return (
    Boolean(policies.access || policies.addresses || policies.rateLimits) ||
    filters.some(({ type }) => type === 'ExternalAuth' || type === 'Extension' || type === 'ClientCertificate') ||
    bindings.some(({ gateway }) => world.about(`Gateway/${gateway}`, 'AccessPolicy').some(authenticates))
  );
}

/** Several references may reach one listener. */
function attachmentsByGateway(bindings: Binding[]) {
  const byGateway = new Map<string, NonNullable<Binding['outcome']['value']>>();
  for (const { gateway, outcome } of bindings) {
    if (!outcome.value) continue;
    const known = byGateway.get(gateway) ?? [];
    const added = outcome.value.filter(({ listener }) => !known.some((other) => other.listener === listener));
    byGateway.set(gateway, [...known, ...added]);
  }
  return byGateway;
}

/** An annotation with a typo, in its name or its value, still keeps the route internal. */
function internalMark({ annotations }: ResourceEntry): { internal: boolean; findings: Finding[] } {
  const mistake = (name: string, message: string) => ({
    internal: true,
    findings: [
      {
        field: ['metadata', 'annotations', name],
        reason: 'UnsupportedValue',
        message: `${message}; the route is kept internal`,
      },
    ],
  });
  const value = annotations[INTERNAL];
  if (value === 'true' || value === 'false') return { internal: value === 'true', findings: [] };
  if (value !== undefined) return mistake(INTERNAL, `must be "true" or "false", not ${quote(value)}`);
  const misspelt = Object.keys(annotations).find((name) => {
    const [domain = '', word = ''] = name.split('/');
    const near = (typed: string, meant: string) => typed === meant || closest(typed, [meant]);
    return near(domain.split('.')[0] ?? '', 'hopgate') && near(word, 'internal');
  });
  return misspelt ? mistake(misspelt, `is probably meant to be ${INTERNAL}`) : { internal: false, findings: [] };
}
