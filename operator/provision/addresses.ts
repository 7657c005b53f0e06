import type { V1Service } from '@kubernetes/client-node';
import type { StoredCondition } from '../status/merge.ts';
import { type GatewayObservation, LOAD_BALANCER_CONDITION, type Resource } from '../translate/types.ts';
import type { Plan, Rejection } from './plan.ts';

export type Assignment = Pick<GatewayObservation, 'addresses' | 'loadBalancer'>;
type Addresses = Assignment['addresses'];

const MAX_ADDRESSES = 16;

export interface AddressEvidence {
  /** With its stored status, which tells whether an address was ever granted. */
  gateway: Resource;
  plan: Plan | Rejection;
  service: V1Service | undefined;
}

/** A cluster IP never stands in for a load balancer's address: external-dns puts whatever is here into public DNS. */
export function assignedAddresses({ gateway, plan, service }: AddressEvidence): Assignment {
  const granted = (service?.status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }): Addresses => {
    if (ip) return [{ type: 'IPAddress', value: ip }];
    return hostname ? [{ type: 'Hostname', value: hostname }] : [];
  });
  if (granted.length > 0) return { addresses: granted.slice(0, MAX_ADDRESSES), loadBalancer: 'Granted' };

  const type = 'reason' in plan ? service?.spec?.type : plan.parameters.service.type;
  if (type !== 'LoadBalancer') {
    return { addresses: (service?.spec?.clusterIPs ?? []).map((value) => ({ type: 'IPAddress', value })) };
  }
  const { conditions = [] } = (gateway.status ?? {}) as { conditions?: StoredCondition[] };
  const wasGranted = conditions.some((each) => each.type === LOAD_BALANCER_CONDITION && each.reason !== 'Pending');
  return { addresses: [], loadBalancer: wasGranted ? 'Withdrawn' : 'Pending' };
}
