import { isIP } from 'node:net';
import { KINDS, type KindInfo } from '../api/kinds.ts';
import { quote } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import { ResourceEntry } from './entry.ts';
import type { Resource } from './types.ts';
import { unknownIn } from './unknown.ts';

/** What a Gateway's `addresses` ask of its Service. */
export interface AddressRequest {
  /** No address that we can honour may be public, so the Service must be of the type ClusterIP. */
  clusterOnly: boolean;
  /** Those to ask of the load balancer. */
  staticAddresses: string[];
  /** Why some are left out. */
  unusable: Finding[];
}

/** An address that we do not understand may be meant to be private, so it never gets a load balancer. */
export function requestedAddresses(gateway: ResourceEntry<'Gateway'>): AddressRequest {
  const addresses = gateway.body?.spec.addresses ?? [];
  const unusable: Finding[] = [];
  const balanced = addresses.filter(({ routability, value }, index) => {
    const field = ['spec', 'addresses', index];
    const reason = 'AddressNotUsable';
    const findings = unknownIn(gateway, field, [], reason);
    if (routability && routability !== 'Cluster') {
      const message = `${quote(routability)} is not supported: use Cluster, or leave it out`;
      findings.push({ field: [...field, 'routability'], reason, message });
    } else if (routability && value) {
      findings.push({ field: [...field, 'value'], reason, message: 'a cluster IP cannot be chosen: leave it out' });
    }
    unusable.push(...findings);
    return findings.length === 0 && !routability;
  });
  return {
    clusterOnly: addresses.length > 0 && balanced.length === 0,
    staticAddresses: balanced.flatMap(({ value = '' }) => (isIP(value) ? value : [])),
    unusable,
  };
}

export function addressesOfStored(gateway: Resource): AddressRequest {
  return requestedAddresses(new ResourceEntry<'Gateway'>(gateway, KINDS.get('Gateway') as KindInfo, true));
}
