import { GATEWAY_API, NETWORKING_API } from '../api/groups.ts';
import type { FieldPath } from '../api/schema.ts';
import { purgesOf } from './cache-policy.ts';
import { type Finding, failure, type Resolved, type ResourceReport, trueUnless } from './conditions.ts';
import { keepsRecords, notDurable } from './durability.ts';
import { fields, type Reference, type ResourceEntry } from './entry.ts';
import { isOurs } from './gateway-class.ts';
import { identityCondition } from './identity-namespace.ts';
import { unreachableRoutes } from './internal-redirect-policy.ts';
import { compilePolicy, type PolicyKind } from './policy-attachment.ts';
import { protects, sectionsOf } from './policy-dangling.ts';
import { ancestorStatus, gatewayRef, lostTo, MAX_ANCESTORS, missingSection } from './policy-status.ts';
import { programmed, unenforcedOf } from './policy-unenforced.ts';
import { translateRoute } from './route.ts';
import { targetsOf, type World } from './world.ts';

/** The status of one of our policies (GEP-713). */
export function policyReport(world: World, key: string): ResourceReport {
  const policy = world.byKey<PolicyKind>(key);
  if (!policy) return { findings: [] };
  const compiled = world.derive(compilePolicy, key);
  const invalid = compiled.faults.map((fault) => ({ ...fault, reason: 'Invalid' }));
  const unresolved =
    policy.kind === 'InternalRedirectPolicy'
      ? unreachableRoutes(world, policy as ResourceEntry<'InternalRedirectPolicy'>)
      : compiled.unresolved;
  // A required reference that is missing shows in both conditions, but is reported as one problem.
  const findings = [
    ...invalid.filter(({ message }) => !unresolved.some((other) => other.message === message)),
    ...unresolved,
  ];
  const refers = policy.kind === 'AccessPolicy' || policy.rawSpec.allowedRoutes || fields(policy.rawSpec.ledger).events;

  const byAncestor = new Map<string, { ref: Reference; trouble: Finding[] }>();
  const note = (ref: Reference, trouble: Finding[]) => {
    const id = `${ref.kind}/${ref.namespace}/${ref.name}`;
    byAncestor.set(id, { ref, trouble: [...(byAncestor.get(id)?.trouble ?? []), ...trouble] });
  };
  for (const { ref, index } of targetsOf(policy)) {
    const { value, finding } = locate(world, policy, ref, ['spec', 'targetRefs', index]);
    const trouble = finding ? [finding] : value.trouble;
    findings.push(...trouble);
    if (finding)
      note(
        {
          group: ref.kind === 'Ingress' ? NETWORKING_API : GATEWAY_API,
          kind: ref.kind,
          namespace: policy.namespace,
          name: ref.name,
        },
        trouble,
      );
    for (const gateway of value?.gateways ?? []) note(gatewayRef(gateway), trouble);
  }
  if (policy.kind === 'CachePolicy') findings.push(...world.derive(purgesOf, key).findings);

  const unenforced = unenforcedOf(world, policy);
  findings.push(...unenforced.map(({ finding }) => finding));

  const identity = targetsOf(policy).some(({ ref }) => ref.kind === 'Gateway') ? identityCondition(world, policy) : [];
  // `kubectl get` shows the first ancestor, so those with problems come first.
  const ancestors = [...byAncestor.values()]
    .sort((a, b) => Math.sign(b.trouble.length) - Math.sign(a.trouble.length))
    .slice(0, MAX_ANCESTORS)
    .map(({ ref, trouble }) =>
      ancestorStatus(ref, [
        trueUnless(policy, 'Accepted', [...invalid, ...trouble]),
        ...(refers ? [trueUnless(policy, 'ResolvedRefs', unresolved)] : []),
        ...programmed(policy, unenforced, ref),
        ...(ref.kind === 'Gateway' && keepsRecords(policy)
          ? notDurable(world, policy, `${ref.namespace}/${ref.name}`)
          : []),
        ...identity,
      ]),
    );
  return { status: { ancestors }, findings };
}

/** An Ingress is found by its HTTPRoutes, which still name it after it has been converted and deleted. */
function locateIngress(
  world: World,
  policy: ResourceEntry,
  { name, sectionName }: Reference,
  field: FieldPath,
): ReturnType<typeof locate> {
  const id = `${policy.namespace}/${name}`;
  const routes = world.about(`Ingress/${id}`, 'HTTPRoute');
  const gateways = routes.flatMap(({ key }) =>
    world.derive(translateRoute, key).placements.map(({ gateway }) => gateway),
  );
  if (gateways.length === 0)
    return failure([...field, 'name'], 'TargetNotFound', `Ingress ${id} is not served by Hopgate`);
  if (sectionName === undefined) return { value: { gateways, trouble: [] } };
  const message = `an Ingress has no sections${protects(policy) ? ', so its paths answer 500' : ''}`;
  return { value: { gateways, trouble: [{ field: [...field, 'sectionName'], reason: 'TargetNotFound', message }] } };
}

/** The Gateways of ours that serve a target, and what keeps the policy from applying to it there. */
function locate(
  world: World,
  policy: ResourceEntry,
  ref: Reference,
  field: FieldPath,
): Resolved<{ gateways: string[]; trouble: Finding[] }> {
  const { kind, name, sectionName } = ref;
  if (kind === 'Ingress') return locateIngress(world, policy, ref, field);
  if (kind !== 'Gateway' && kind !== 'HTTPRoute' && kind !== 'GRPCRoute')
    return { value: { gateways: [], trouble: [] } };
  const target = world.find(kind, `${policy.namespace}/${name}`);
  if (!target) return failure([...field, 'name'], 'TargetNotFound', world.whyMissing(kind, policy.namespace, name));

  let gateways = isOurs(world, target) ? [target.id] : [];
  if (kind !== 'Gateway') gateways = world.derive(translateRoute, target.key).placements.map(({ gateway }) => gateway);
  if (gateways.length === 0) {
    const why = kind === 'Gateway' ? 'belongs to another controller' : 'is not attached to a Hopgate Gateway';
    return failure([...field, 'name'], 'TargetNotFound', `${kind} ${target.id} ${why}`);
  }
  const missing = missingSection(target, sectionName, sectionsOf(target), field);
  const effect = protects(policy) ? 'the sections that it may be meant for answer 500, as ' : '';
  if (missing) return { value: { gateways, trouble: [{ ...missing, message: effect + missing.message }] } };
  const addsUp = policy.kind === 'RateLimitDescriptor';
  return { value: { gateways, trouble: addsUp ? [] : lostTo(world, policy, target, sectionName, field) } };
}
