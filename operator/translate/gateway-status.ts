import { GATEWAY_API } from '../api/groups.ts';
import {
  type Condition,
  condition,
  type Finding,
  ignoredOptions,
  type ResourceReport,
  summary,
  trueUnless,
} from './conditions.ts';
import { UNENFORCED_POLICIES } from './connection-policies.ts';
import { notDurable } from './durability.ts';
import { type ResourceEntry, references } from './entry.ts';
import type { Parent, ResolvedGateway } from './gateway.ts';
import { type Listener, servesRoutes } from './listener.ts';
import { type GatewayObservation, LOAD_BALANCER_CONDITION } from './types.ts';
import type { World } from './world.ts';

const LOAD_BALANCER = {
  Pending:
    'No load balancer has granted an address yet. If the cluster has none, set service.type to ClusterIP or NodePort',
  Granted: 'The load balancer has granted an address',
  Withdrawn: 'The load balancer has withdrawn its address',
};

/** What a Gateway's status needs beyond its plan. */
export interface GatewayFacts {
  plan: ResolvedGateway;
  observation: GatewayObservation;
  /** By listener key. */
  attachedRoutes: ReadonlyMap<string, number>;
  /**
   * Whether to write `attachedListenerSets`. Older CRDs prune that field, so the status would be rewritten for ever.
   */
  countsSets: boolean;
}

export function gatewayReport(world: World, entry: ResourceEntry, facts: GatewayFacts): ResourceReport {
  const { plan, observation } = facts;
  const { listeners } = plan.own;
  const refusals = refusalsOf(facts);
  const listenerFindings = findingsOf(listeners);
  const refused = listeners.flatMap((listener) => listener.refusals);
  const usable = listeners.some((listener) => listener.refusals.length === 0);
  const conditions = [
    refusals.length === 0 && refused.length > 0
      ? condition(entry, 'Accepted', usable, 'ListenersNotValid', summary(refused))
      : trueUnless(entry, 'Accepted', refusals),
    // The listeners and ListenerSets are still programmed, on the addresses that remain.
    trueUnless(entry, 'Programmed', [...(isAccepted(facts) ? plan.unusableAddresses : []), ...whyNotProgrammed(facts)]),
    trueUnless(entry, 'ResolvedRefs', [
      ...plan.unresolved,
      ...listeners.flatMap(({ unresolved }) => because('ListenersNotResolved', unresolved)),
    ]),
  ];
  if (plan.insecureFallback) {
    const message = 'Clients without a valid certificate are admitted';
    conditions.push(condition(entry, 'InsecureFrontendValidationMode', true, 'ConfigurationChanged', message));
  }
  if (observation.loadBalancer) {
    const { loadBalancer: state } = observation;
    conditions.push(condition(entry, LOAD_BALANCER_CONDITION, state === 'Granted', state, LOAD_BALANCER[state]));
  }
  const { redisFault } = observation;
  const redis: Finding[] = redisFault ? [{ field: [], reason: 'RedisCheckFailed', message: redisFault }] : [];
  for (const { reason, message } of redis)
    conditions.push(condition(entry, 'hopgate.io/RedisUsable', false, reason, message));
  conditions.push(...notDurable(world, entry, entry.id));
  const status = {
    addresses: observation.addresses,
    conditions,
    listeners: listeners.map((listener) => listenerStatus(entry, listener, facts)),
    ...(facts.countsSets && {
      attachedListenerSets: plan.sets.filter((set) => setRefusals(set, facts).length === 0).length,
    }),
  };
  return {
    status,
    findings: [...refusals, ...plan.unresolved, ...plan.unusableAddresses, ...listenerFindings, ...redis],
  };
}

export function listenerSetReport(entry: ResourceEntry, set: Parent, facts: GatewayFacts): ResourceReport {
  const refusals = setRefusals(set, facts);
  const pending = because('ParentNotProgrammed', whyNotProgrammed(facts));
  const status = {
    conditions: [
      trueUnless(entry, 'Accepted', refusals),
      trueUnless(entry, 'Programmed', refusals.length > 0 ? refusals : pending),
    ],
    listeners: set.listeners.map((listener) => listenerStatus(entry, listener, facts)),
  };
  return { status, findings: [...set.refusals, ...findingsOf(set.listeners)] };
}

/**
 * With no cluster, a parent that is not in the files is an error. In a cluster it may be another controller's, or not
 * created yet.
 */
export function missingParent(world: World, set: ResourceEntry): Finding[] {
  if (!world.settings.standalone) return [];
  return references(set.rawSpec.parentRef).flatMap(({ ref: { kind, name, namespace = set.namespace } }) => {
    if (kind !== 'Gateway' || world.find(kind, `${namespace}/${name}`)) return [];
    const message = world.whyMissing(kind, namespace, name);
    return { field: ['spec', 'parentRef', 'name'], reason: 'ParentNotAccepted', message };
  });
}

function refusalsOf({ plan, observation: { rejected } }: GatewayFacts): Finding[] {
  if (plan.own.refusals.length > 0 || !rejected) return plan.own.refusals;
  return [{ field: [], reason: rejected.reason, message: rejected.message }];
}

function isAccepted(facts: GatewayFacts): boolean {
  return refusalsOf(facts).length === 0 && facts.plan.own.listeners.some(({ refusals }) => refusals.length === 0);
}

function whyNotProgrammed(facts: GatewayFacts): Finding[] {
  if (!isAccepted(facts)) return [{ field: [], reason: 'Invalid', message: 'The Gateway is not accepted' }];
  const { notProgrammed } = facts.observation;
  return notProgrammed ? [{ field: [], reason: notProgrammed.reason, message: notProgrammed.message }] : [];
}

function setRefusals(set: Parent, facts: GatewayFacts): Finding[] {
  if (set.refusals.length > 0) return set.refusals;
  if (!facts.plan.served) return [{ field: [], reason: 'ParentNotAccepted', message: 'The Gateway is not accepted' }];
  return set.listeners.some(servesRoutes) ? [] : because('ListenersNotValid', findingsOf(set.listeners));
}

function listenerStatus(entry: ResourceEntry, listener: Listener, facts: GatewayFacts): Record<string, unknown> {
  const { conflict, refusals, unresolved } = listener;
  let notProgrammed = because('Pending', whyNotProgrammed(facts));
  if (!servesRoutes(listener)) notProgrammed = conflict ? [conflict] : because('Invalid', [...refusals, ...unresolved]);
  const conditions: Condition[] = [
    trueUnless(entry, 'Accepted', refusals),
    trueUnless(entry, 'ResolvedRefs', unresolved),
    trueUnless(entry, 'Programmed', notProgrammed),
    conflict
      ? condition(entry, 'Conflicted', true, conflict.reason, summary([conflict]))
      : condition(entry, 'Conflicted', false, 'NoConflicts', 'No other listener is in its way'),
    ...ignoredOptions(entry, listener.ignored),
  ];
  if (listener.config && listener.unenforced?.length) {
    const unenforced = summary(listener.unenforced.map(({ what }) => ({ field: [], message: what })));
    const message = `Only address lists apply to ${listener.protocol}. Not enforced here: ${unenforced}`;
    conditions.push(condition(entry, UNENFORCED_POLICIES, true, 'NotHTTP', message));
  }
  if (listener.overlaps) {
    const message = 'Another listener on this port covers some of its hosts; misdirected requests get 421';
    conditions.push(condition(entry, 'OverlappingTLSConfig', true, 'OverlappingHostnames', message));
  }
  return {
    name: listener.name,
    supportedKinds: listener.kinds.map((kind) => ({ group: GATEWAY_API, kind })),
    attachedRoutes: facts.attachedRoutes.get(listener.key) ?? 0,
    conditions,
  };
}

/** Listeners on one port repeat what is wrong with its client validation. */
function findingsOf(listeners: Listener[]): Finding[] {
  const all = listeners.flatMap(({ refusals, unresolved, ignored }) => [...refusals, ...unresolved, ...ignored]);
  return [...new Map(all.map((finding) => [summary([finding]), finding])).values()];
}

function because(reason: string, findings: Finding[]): Finding[] {
  return findings.map((finding) => ({ ...finding, reason }));
}
