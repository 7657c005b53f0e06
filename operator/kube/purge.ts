import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PurgeTarget } from '../../gateway/config.ts';
import type { Resource } from '../translate/types.ts';
import { backoffMs } from './backoff.ts';
import { hasStatus, type KubeClient } from './client.ts';
import { pathOf } from './kinds.ts';

const ANNOTATION = 'hopgate.io/purges';
const KEPT_ORDERS = 32;
const ATTEMPTS = 10;

/** Records a purge on one of the namespace's CachePolicies, whose name it returns. Kubernetes does the authorising. */
export async function orderPurge(client: KubeClient, namespace: string, target: PurgeTarget): Promise<string> {
  const order = { id: randomUUID(), at: Date.now(), ...target };
  for (let attempt = 1; ; attempt++) {
    const { items } = await client.get<{ items: Resource[] }>(pathOf('CachePolicy', namespace));
    const policy = items.find(({ metadata }) => metadata.deletionTimestamp === undefined);
    if (policy === undefined) {
      throw new Error(`The namespace ${namespace} has no CachePolicy, and a purge is recorded on one.`);
    }
    const { name, resourceVersion } = policy.metadata;
    const annotations = { [ANNOTATION]: JSON.stringify([...ordersOn(policy), order].slice(-KEPT_ORDERS)) };
    try {
      await client.merge(pathOf('CachePolicy', namespace, name), { metadata: { resourceVersion, annotations } });
      return name;
    } catch (error) {
      if (!hasStatus(error, 404, 409) || attempt === ATTEMPTS) throw error;
      await sleep(backoffMs(attempt, 1000));
    }
  }
}

function ordersOn(policy: Resource): unknown[] {
  try {
    const orders: unknown = JSON.parse(policy.metadata.annotations?.[ANNOTATION] ?? '[]');
    return Array.isArray(orders) ? orders : [];
  } catch {
    // An annotation that does not parse has had no effect on any gateway, so it is safe to overwrite.
    return [];
  }
}
