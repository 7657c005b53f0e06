import type { BackendConfig, RouteConfig } from '../../gateway/config.ts';
import type { ResourceReport } from './conditions.ts';
import { fields, type ResourceEntry } from './entry.ts';
import { policyReport } from './policy.ts';
import { POLICY_KINDS } from './policy-attachment.ts';
import { eventBackends } from './rate-limit-descriptor.ts';
import { servedPlacements } from './reserved-headers.ts';
import { type Placement, translateRoute } from './route.ts';
import { ROUTE_KINDS } from './route-kinds.ts';
import { translateBackend } from './service.ts';
import { CONTROLLER_NAME, type Problem, type Resource, type StatusUpdate } from './types.ts';
import type { World } from './world.ts';

const NONE = { parents: { parents: [] }, ancestors: { ancestors: [] } };

export class Reports {
  readonly statuses: StatusUpdate[] = [];
  readonly problems: Problem[] = [];

  /** `shared` names the status list that all controllers write to, from which our stale entries must be removed. */
  add({ resource }: ResourceEntry, { status, findings }: ResourceReport, shared?: keyof typeof NONE): void {
    if (status) this.statuses.push({ resource, status });
    else if (shared && hasOurEntry(resource, shared)) this.statuses.push({ resource, status: NONE[shared] });
    for (const finding of findings) this.problems.push({ resource, ...finding });
  }
}

function hasOurEntry(resource: Resource, list: string): boolean {
  const entries = fields(resource.status)[list];
  return Array.isArray(entries) && entries.some((entry) => fields(entry).controllerName === CONTROLLER_NAME);
}

/** What one batch's routes add to one Gateway. */
export class Contribution {
  readonly routes = new Map<string, RouteConfig>();
  readonly backends = new Map<string, BackendConfig>();
  readonly attachedRoutes = new Map<string, number>();
  readonly namespaces = new Set<string>();
  /** Whether some endpoint has topology hints. */
  hasHints = false;

  add(world: World, key: string, { counted, config }: Placement, backends: string[]): void {
    for (const listener of counted) this.attachedRoutes.set(listener, (this.attachedRoutes.get(listener) ?? 0) + 1);
    if (!config) return;
    this.routes.set(key, config);
    this.namespaces.add(config.namespace);
    const receivers = config.rules.flatMap(({ policies }) => eventBackends(policies));
    for (const id of [...backends, ...receivers]) {
      const backend = world.derive(translateBackend, id);
      this.backends.set(id, backend);
      // Hints count only where every endpoint has them.
      this.hasHints ||= Boolean(backend.endpoints[0]?.forNodes ?? backend.endpoints[0]?.forZones);
    }
  }
}

/**
 * Routes and policies come in thousands. They are hashed into batches, so that a change recomputes only its own batch.
 */
export class Batch extends Reports {
  /** By Gateway. */
  readonly contributions = new Map<string, Contribution>();
}

export function translateBatch(world: World, name: string): Batch {
  const batch = new Batch();
  for (const entry of world.batch(name, ROUTE_KINDS)) {
    const route = world.derive(translateRoute, entry.key);
    for (const placement of world.derive(servedPlacements, entry.key)) {
      const contribution = batch.contributions.get(placement.gateway) ?? new Contribution();
      contribution.add(world, entry.key, placement, route.backends);
      batch.contributions.set(placement.gateway, contribution);
    }
    batch.add(entry, route, 'parents');
  }
  for (const entry of world.batch(name, POLICY_KINDS)) batch.add(entry, world.derive(policyReport, entry.key));
  return batch;
}
