import type { GatewayConfig } from '../../config.ts';
import { changedKeys, configNamed } from '../../services/config-changes.ts';
import type { ConfigUpdate } from '../config-stream/protocol.ts';
import { applyUpdate } from '../config-stream/update.ts';

/** Every Gateway that is to be served, with what has changed in it. */
export type GatewayUpdates = { name: string; update: ConfigUpdate }[];

function changedMembers<Member>(
  before: Record<string, Member>,
  after: Record<string, Member>,
): Record<string, Member | null> | undefined {
  const keys = changedKeys(before, after);
  return keys.length === 0 ? undefined : Object.fromEntries(keys.map((key) => [key, after[key] ?? null]));
}

/** Only changes cross to a worker, so that there too an unchanged route keeps its identity and is not compiled again. */
export function changesBetween(before: readonly GatewayConfig[], after: readonly GatewayConfig[]): GatewayUpdates {
  return after.map((config) => {
    const base = configNamed(config.name, before);
    const update = {
      version: 0,
      settings: config.settings,
      listeners: changedMembers(base.listeners, config.listeners),
      routes: changedMembers(base.routes, config.routes),
      backends: changedMembers(base.backends, config.backends),
      purges: changedMembers(base.purges, config.purges),
    };
    return { name: config.name, update };
  });
}

export function withChanges(before: readonly GatewayConfig[], changes: GatewayUpdates): GatewayConfig[] {
  return changes.map(({ name, update }) => applyUpdate(configNamed(name, before), update, false));
}
