import { isIPv6, SocketAddress } from 'node:net';
import type { V1Deployment, V1Service } from '@kubernetes/client-node';
import type { PodReport } from '../publish/reports.ts';
import type { StoredCondition } from '../status/merge.ts';
import type { GatewayObservation, Resource } from '../translate/types.ts';
import { type AddressEvidence, type Assignment, assignedAddresses } from './addresses.ts';
import type { Plan } from './plan.ts';

type Shortfall = GatewayObservation['notProgrammed'];

/** All that is known of a Gateway's infrastructure. */
export interface Infrastructure extends AddressEvidence {
  deployment: V1Deployment | undefined;
  reports: PodReport[];
  provisioningError: string | undefined;
  /**
   * True while pods may still be reconnecting to another operator replica, so that a missing report does not count yet.
   */
  inGrace: boolean;
}

export function observeGateway(evidence: Infrastructure): GatewayObservation {
  const { plan, service, deployment } = evidence;
  const replicas = Math.max(1, deployment?.status?.readyReplicas ?? 0);
  const assignment = assignedAddresses(evidence);
  const assigned = assignment.addresses;
  if ('reason' in plan) return { ...assignment, replicas, rejected: plan };
  const requested = plan.staticAddresses.map(canonical);
  const addresses = requested.length === 0 ? assigned : assigned.filter(({ value }) => requested.includes(value));
  const notProgrammed =
    provisioningShortfall(evidence) ?? addressShortfall(plan, service, assignment) ?? podShortfall(evidence);
  return { ...assignment, addresses, replicas, notProgrammed, ...redisFaultOf(evidence) };
}

/** How many ready pods have not confirmed the Gateway's current generation. */
export function unconfirmedPods({ gateway, deployment, reports }: Omit<Infrastructure, 'inGrace'>): number {
  const confirmed = reports.filter(({ generation }) => generation === gateway.metadata.generation);
  return Math.max(0, (deployment?.status?.readyReplicas ?? 0) - new Set(confirmed.map(({ pod }) => pod)).size);
}

function canonical(address: string): string {
  return isIPv6(address) ? new SocketAddress({ address, family: 'ipv6' }).address : address;
}

function redisFaultOf({ reports }: Infrastructure): Pick<GatewayObservation, 'redisFault'> {
  const report = reports.find(({ redisFault }) => redisFault !== undefined);
  return report ? { redisFault: `The pod ${report.pod} reports: ${report.redisFault}` } : {};
}

function provisioningShortfall({ provisioningError }: Infrastructure): Shortfall {
  return provisioningError === undefined ? undefined : { reason: 'NoResources', message: provisioningError };
}

function addressShortfall(plan: Plan, service: V1Service | undefined, assignment: Assignment): Shortfall {
  const assigned = assignment.addresses;
  const missing = plan.staticAddresses.filter((address) => !assigned.some(({ value }) => value === canonical(address)));
  if (missing.length === 0) {
    if (assigned.length > 0) return undefined;
    // The cluster may have no load balancer at all, as with kind, and the pods still serve through the Service.
    if (service && assignment.loadBalancer === 'Pending' && !plan.parameters.service.waitForLoadBalancer)
      return undefined;
    const message = service ? 'Waiting for the load balancer to grant an address' : 'The Service has no address yet';
    return { reason: 'AddressNotAssigned', message };
  }
  const unusable = (why: string) => ({
    reason: 'AddressNotUsable',
    message: `Cannot use ${missing.join(', ')}: ${why}`,
  });
  if (plan.parameters.service.type !== 'LoadBalancer') return unusable('the Service is not a LoadBalancer');
  if (plan.staticAddresses.length > 1) return unusable('a Service can ask its load balancer for one address only');
  if (service?.status?.loadBalancer?.ingress?.length) return unusable('the load balancer has given another address');
  return { reason: 'AddressNotAssigned', message: `The load balancer has not granted ${missing[0]}` };
}

function podShortfall(evidence: Infrastructure): Shortfall {
  const { gateway, deployment, reports, inGrace } = evidence;
  const refusing = reports.find(({ refusal }) => refusal !== undefined);
  if (refusing)
    return { reason: 'Invalid', message: `The pod ${refusing.pod} refused the config: ${refusing.refusal}` };
  if (!deployment?.status?.readyReplicas) {
    const failure = deployment?.status?.conditions?.find(({ type }) => type === 'ReplicaFailure');
    if (failure) return { reason: 'NoResources', message: failure.message ?? 'No pod could be created' };
    return { reason: 'Pending', message: 'No pod is ready' };
  }
  if (unconfirmedPods(evidence) === 0 || (inGrace && wasProgrammed(gateway))) return undefined;
  return { reason: 'Pending', message: 'Not every ready pod has confirmed the config' };
}

function wasProgrammed({ status, metadata }: Resource): boolean {
  const programmed = (status as { conditions?: StoredCondition[] })?.conditions?.find(
    ({ type }) => type === 'Programmed',
  );
  return programmed?.status === 'True' && programmed.observedGeneration === metadata.generation;
}
