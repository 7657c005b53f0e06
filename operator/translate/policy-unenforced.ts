// What a policy's status says of the TLS and TCP listeners on which it is not enforced.
import { type Condition, condition, type Finding, summary } from './conditions.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { translateGateway } from './gateway.ts';
import { targetsOf, type World } from './world.ts';

interface UnenforcedOnGateway {
  gateway: string;
  finding: Finding;
  /** Whether some of the policy is enforced on some listener of the target. */
  inPart: boolean;
}

export function unenforcedOf(world: World, policy: ResourceEntry): UnenforcedOnGateway[] {
  return targetsOf(policy).flatMap(({ ref: { kind, name, sectionName }, index }) => {
    const gateway = `${policy.namespace}/${name}`;
    const plan = kind === 'Gateway' ? world.derive(translateGateway, gateway) : undefined;
    if (!plan) return [];
    const listeners = [plan.own, ...plan.sets]
      .flatMap((parent) => parent.listeners)
      .filter(({ key, config }) => config && key === (sectionName ?? key));
    const gaps = listeners.flatMap(({ key, unenforced }) =>
      (unenforced ?? []).filter((part) => part.policy === policy.key).map((part) => ({ key, ...part })),
    );
    const [first] = gaps;
    if (!first) return [];
    const where = `the ${gaps.length === 1 ? 'listener' : 'listeners'} ${gaps.map(({ key }) => key).join(', ')}`;
    const message = `TLS and TCP carry no requests, so ${first.what} cannot be enforced on ${where}`;
    const finding: Finding = { field: ['spec', 'targetRefs', index], reason: 'NotHTTP', message, warning: true };
    return { gateway, finding, inPart: first.inPart || gaps.length < listeners.length };
  });
}

/** Present only on an ancestor where some part is not enforced. GEP-713 names the reason `PartiallyProgrammed`. */
export function programmed(
  policy: ResourceEntry,
  all: UnenforcedOnGateway[],
  { kind, namespace, name }: Reference,
): Condition[] {
  const gaps = all.filter(({ gateway }) => kind === 'Gateway' && gateway === `${namespace}/${name}`);
  if (gaps.length === 0) return [];
  const inPart = gaps.some((each) => each.inPart);
  const message = summary(gaps.map(({ finding }) => finding));
  return [condition(policy, 'Programmed', inPart, inPart ? 'PartiallyProgrammed' : 'NotHTTP', message)];
}
