// What a policy's status says of the TLS and TCP listeners on which it is not enforced.
import { type Condition, condition, type Finding, summary } from './conditions.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { planGateway } from './gateway.ts';
import { targetsOf, type World } from './world.ts';

interface Lapsed {
  gateway: string;
  finding: Finding;
  /** Whether some of the policy is enforced on some listener of the target. */
  inPart: boolean;
}

export function lapsesOf(world: World, policy: ResourceEntry): Lapsed[] {
  return targetsOf(policy).flatMap(({ ref: { kind, name, sectionName }, index }) => {
    const gateway = `${policy.namespace}/${name}`;
    const plan = kind === 'Gateway' ? world.derive(planGateway, gateway) : undefined;
    if (!plan) return [];
    const listeners = [plan.own, ...plan.sets]
      .flatMap((parent) => parent.listeners)
      .filter(({ key, config }) => config && key === (sectionName ?? key));
    const lapsed = listeners.flatMap(({ key, lapses }) =>
      (lapses ?? []).filter((lapse) => lapse.policy === policy.key).map((lapse) => ({ key, ...lapse })),
    );
    const [first] = lapsed;
    if (!first) return [];
    const where = `the ${lapsed.length === 1 ? 'listener' : 'listeners'} ${lapsed.map(({ key }) => key).join(', ')}`;
    const message = `TLS and TCP carry no requests, so ${first.what} cannot be enforced on ${where}`;
    const finding: Finding = { field: ['spec', 'targetRefs', index], reason: 'NotHTTP', message, warning: true };
    return { gateway, finding, inPart: first.inPart || lapsed.length < listeners.length };
  });
}

/** Present only on an ancestor where something lapses. GEP-713 names the reason for a policy that holds in part. */
export function programmed(policy: ResourceEntry, all: Lapsed[], { kind, namespace, name }: Reference): Condition[] {
  const lapsed = all.filter(({ gateway }) => kind === 'Gateway' && gateway === `${namespace}/${name}`);
  if (lapsed.length === 0) return [];
  const inPart = lapsed.some((each) => each.inPart);
  const message = summary(lapsed.map(({ finding }) => finding));
  return [condition(policy, 'Programmed', inPart, inPart ? 'PartiallyProgrammed' : 'NotHTTP', message)];
}
