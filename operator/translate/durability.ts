// The `hopgate.io/Durable` condition, for installs that would lose balances with a pod.
import { type Condition, condition } from './conditions.ts';
import { fields, type ResourceEntry } from './entry.ts';
import type { World } from './world.ts';

const MESSAGES = {
  NoVolume:
    'Balances are not durable: the bundled Redis has no volume, so they are lost with its pod. ' +
    'Give the cluster a default StorageClass, or see redis.persistence and redis.url in the chart',
  NoRedis:
    'Balances are not durable: there is no Redis, so each pod counts alone and no ledger is kept. Set redis.url in the chart',
};

/** For a Gateway, or a policy on it. The condition is present only if balances are not durable. */
export function notDurable(world: World, entry: ResourceEntry, gateway: string): Condition[] {
  const { reason, except } = world.settings.notDurable ?? {};
  if (reason === undefined || except?.includes(gateway)) return [];
  return [condition(entry, 'hopgate.io/Durable', false, reason, MESSAGES[reason])];
}

/** A calendar quota or a ledger. Any other bucket would refill by itself. */
export function keepsRecords({ kind, rawSpec }: ResourceEntry): boolean {
  if (kind !== 'RateLimitDescriptor') return false;
  const limits = [rawSpec, rawSpec.overrides].flat().map((holder) => fields(fields(holder).limit));
  return rawSpec.ledger !== undefined || limits.some(({ resets }) => resets !== undefined);
}
