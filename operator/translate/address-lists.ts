import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import type { AddressLists, Policies } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import { type Fault, quote } from '../api/schema.ts';
import { summary } from './conditions.ts';
import type { World } from './world.ts';

const MAPPED_PREFIX = 96;

export function addressLists(spec: NonNullable<Spec<'AccessPolicy'>['addresses']>, faults: Fault[]): AddressLists {
  const networks = (list: 'allow' | 'deny') =>
    (spec[list] ?? []).flatMap((written, index) => {
      const network = cidr(written);
      const message = `must be an IP address or a CIDR network, not ${quote(written)}`;
      if (!network) faults.push({ field: ['spec', 'addresses', list, index], message });
      return network ?? [];
    });
  return { ...(spec.allow && { allow: networks('allow') }), deny: networks('deny') };
}

function cidr(written: string): string | undefined {
  const [host = '', length] = written.split('/');
  if (!isIP(host)) return undefined;
  const address = ipaddr.parse(host);
  const prefix = Number(length ?? address.toByteArray().length * 8);
  // The gateway knows such a client by its IPv4 address, which the mapped form would never match.
  if (address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() && prefix >= MAPPED_PREFIX) {
    return `${address.toIPv4Address()}/${prefix - MAPPED_PREFIX}`;
  }
  return `${address}/${prefix}`;
}

/**
 * A policy's address lists, which apply to every rule that it covers even if another policy overrides it. Invalid lists
 * deny every address. A fault elsewhere in the policy, such as a missing Secret, leaves the lists in force.
 */
export function policyAddresses(world: World, key: string): NonNullable<Policies['addresses']> {
  const policy = world.byKey<'AccessPolicy'>(key);
  if (!policy) return [];
  const faults = [...policy.faults];
  const spec = policy.body?.spec.addresses;
  const lists = spec && addressLists(spec, faults);
  if (faults.length > 0) return [{ id: policy.id, allow: [], deny: [], invalid: summary(faults) }];
  return lists ? [{ id: policy.id, ...lists }] : [];
}
