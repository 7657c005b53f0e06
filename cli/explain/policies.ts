import { accessChain } from '../../gateway/access-chain.ts';
import type { Route } from '../../gateway/engine/route.ts';
import { entryOf } from '../../operator/manifests/load.ts';
import { byAge, type ResourceEntry } from '../../operator/translate/entry.ts';
import { POLICY_KINDS, type PolicyKind } from '../../operator/translate/policy-attachment.ts';
import type { Resource } from '../../operator/translate/types.ts';
import { targetsOf } from '../../operator/translate/world.ts';

export interface PolicyVerdict {
  kind: PolicyKind;
  /** `namespace/name`. */
  name: string;
  level: Level;
  outcome: 'applies' | 'overridden' | 'conflicted' | 'invalid';
  reason: string;
}

/** The most specific first. */
const LEVELS = ['rule', 'route', 'listener', 'Gateway'] as const;
type Level = (typeof LEVELS)[number];

/** Every policy that targets a rule or what is above it, with what became of it. */
export function judgePolicies(resources: Resource[], route: Route, listener: string): PolicyVerdict[] {
  const own = route.config.rules[route.ruleIndex]?.policies ?? {};
  const inherited = route.listener.policies;
  const inForce: Record<PolicyKind, ({ id: string; invalid?: string } | undefined)[]> = {
    AccessPolicy: accessChain(inherited, own),
    InternalRedirectPolicy: [own.redirect ?? inherited.redirect],
    RateLimitDescriptor: [...(inherited.rateLimits ?? []), ...(own.rateLimits ?? [])],
    CachePolicy: [own.cache ?? inherited.cache],
  };
  return POLICY_KINDS.flatMap((kind) => {
    const entries = resources
      .filter((resource) => resource.kind === kind)
      .map(entryOf)
      .sort(byAge);
    const attached = LEVELS.flatMap((level) =>
      entries.filter((entry) => levelOf(entry, route, listener) === level).map(({ id }) => ({ name: id, level })),
    );
    return attached.map(({ name, level }): PolicyVerdict => {
      const config = inForce[kind].find((policy) => policy?.id === name);
      const verdict = (outcome: PolicyVerdict['outcome'], reason: string) => ({ kind, name, level, outcome, reason });
      if (config?.invalid !== undefined) return verdict('invalid', config.invalid);
      if (kind === 'RateLimitDescriptor') {
        return config
          ? verdict('applies', 'rate limits add up')
          : verdict('invalid', 'a broken shadow limit is left out');
      }
      const [winner] = attached;
      if (!winner || winner.name === name) return verdict('applies', 'it is the most specific');
      if (config) return verdict('applies', 'no policy before it says who may call');
      const lists = [...(inherited.addresses ?? []), ...(own.addresses ?? [])];
      const listsHold = kind === 'AccessPolicy' && lists.some(({ id }) => id === name);
      const proviso = listsHold ? ', but these address lists still apply' : '';
      return winner.level === level
        ? verdict('conflicted', `${winner.name} has the same target, and is older or comes first by name`)
        : verdict('overridden', `${winner.name} on the ${winner.level} is more specific${proviso}`);
    });
  });
}

function levelOf(
  policy: ResourceEntry,
  { config, gateway, id, ruleIndex }: Route,
  listener: string,
): Level | undefined {
  const targets = targetsOf(policy).map(
    ({ ref }) => `${ref.kind}/${policy.namespace}/${ref.name}#${ref.sectionName ?? ''}`,
  );
  const rule = config.rules[ruleIndex]?.name;
  const places: Record<Level, string | undefined> = {
    rule: rule && `${config.kind}/${id}#${rule}`,
    route: `${config.kind}/${id}#`,
    listener: `Gateway/${gateway}#${listener}`,
    Gateway: `Gateway/${gateway}#`,
  };
  return LEVELS.find((level) => targets.some((target) => target === places[level]));
}
