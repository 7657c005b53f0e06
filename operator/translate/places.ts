import type { GatewaySettings } from '../../gateway/config.ts';
import { resourceName } from '../api/names.ts';
import type { World } from './world.ts';

/**
 * Where a Gateway's pods run. The EndpointSlices of its own Service say so, ready or not, which spares the operator the
 * right to read Nodes.
 */
export function placesOf(world: World, gateway: string): NonNullable<GatewaySettings['places']> {
  const [namespace, name] = gateway.split('/') as [string, string];
  const slices = world.about(`Service/${namespace}/${resourceName(name)}`, 'EndpointSlice');
  const endpoints = slices.flatMap(({ body }) => body?.endpoints ?? []);
  return Object.fromEntries(
    endpoints.flatMap(({ targetRef, nodeName: node, zone }) =>
      targetRef?.name ? [[targetRef.name, { ...(node && { node }), ...(zone && { zone }) }]] : [],
    ),
  );
}
