import type { V1Service } from '@kubernetes/client-node';
import type { Condition } from '../status/merge.ts';
import { type GatewayObservation, LOAD_BALANCER_CONDITION, type Resource } from '../translate/types.ts';
import type { Plan, Rejection } from './plan.ts';

export type Assignment = Pick<GatewayObservation, 'addresses' | 'loadBalancer'>;
type Addresses = Assignment['addresses'];

const MAX_ADDRESSES = 16;

export interface AddressEvidence {
  /** With its stored status, which is how a grant outlasts the operator and the Service. */
  gateway: Resource;
  plan: Plan | Rejection;
  service: V1Service | undefined;
  /** This replica has seen a grant, which the stored status may not show yet. */
  sawGrant?: boolean;
}

/**
 * The load balancer's addresses. The cluster IPs stand in only where none has ever answered and the Gateway does not
 * wait for one, because tools such as external-dns put whatever is here into public DNS.
 */
export function assignedAddresses({ gateway, plan, service, sawGrant }: AddressEvidence): Assignment {
  const granted = (service?.status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }): Addresses => {
    if (ip) return [{ type: 'IPAddress', value: ip }];
    return hostname ? [{ type: 'Hostname', value: hostname }] : [];
  });
  if (granted.length > 0) return { addresses: granted.slice(0, MAX_ADDRESSES), loadBalancer: 'Granted' };

  const internal: Addresses = (service?.spec?.clusterIPs ?? []).map((value) => ({ type: 'IPAddress', value }));
  const wanted = 'reason' in plan ? undefined : plan.parameters.service;
  if ((wanted?.type ?? service?.spec?.type ?? 'LoadBalancer') !== 'LoadBalancer') return { addresses: internal };

  const stored = (gateway.status ?? {}) as { conditions?: Condition[]; addresses?: Addresses };
  if (sawGrant || stored.conditions?.some(({ type }) => type === LOAD_BALANCER_CONDITION)) {
    return { addresses: [], loadBalancer: 'Withdrawn' };
  }
  if (wanted) return { addresses: wanted.waitForLoadBalancer ? [] : internal };
  // Parameters that cannot be read may have asked to wait, so nothing new is published.
  return { addresses: internal.filter(({ value }) => stored.addresses?.some((known) => known.value === value)) };
}
