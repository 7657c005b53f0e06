import type { GatewayConfig } from '../config.ts';

interface Origin {
  /** Weak, or each version of a config would keep all earlier ones alive. */
  base: WeakRef<object>;
  keys: readonly string[];
}

const origins = new WeakMap<object, Origin>();

/** Records that `members` differs from `base` in those keys at most. */
export function noteOrigin(members: object, base: object, keys: readonly string[]): void {
  origins.set(members, { base: new WeakRef(base), keys });
}

/** The keys whose members were added, removed or replaced. For consecutive updates it checks only the updated keys. */
export function changedKeys<Member>(before: Record<string, Member>, after: Record<string, Member>): string[] {
  if (before === after) return [];
  const origin = origins.get(after);
  const keys = origin?.base.deref() === before ? origin.keys : new Set([...Object.keys(before), ...Object.keys(after)]);
  return [...keys].filter((key) => before[key] !== after[key]);
}

export function emptyConfig(name: string): GatewayConfig {
  return { name, settings: { replicas: 1 }, listeners: {}, routes: {}, backends: {}, purges: {} };
}

export function configNamed(name: string, configs: readonly GatewayConfig[]): GatewayConfig {
  return configs.find((config) => config.name === name) ?? emptyConfig(name);
}
