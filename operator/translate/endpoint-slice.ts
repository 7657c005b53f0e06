import type { BackendConfig } from '../../gateway/config.ts';
import type { World } from './world.ts';

/** The endpoints of one port of a Service, in a fixed order. */
export function endpointsOf(
  world: World,
  service: string,
  portName: string,
  primaryFamily = 'IPv4',
): BackendConfig['endpoints'] {
  const all = world.about(`Service/${service}`, 'EndpointSlice').flatMap(({ body }) => {
    const port = body?.ports.find(({ name, protocol }) => name === portName && protocol === 'TCP')?.port;
    // In a cluster, a name here would get round the allow-list for ExternalName Services.
    if (!body || !port || (body.addressType === 'FQDN' && !world.settings.standalone)) return [];
    // The API defines no meaning for an endpoint's further addresses.
    return body.endpoints.map(({ addresses: [host = ''], conditions, hints }) => ({
      host,
      port,
      // As for kube-proxy, hints mean nothing once no endpoint is ready.
      hints: conditions.ready ? hints : undefined,
      conditions,
      family: body.addressType,
    }));
  });
  // As kube-proxy does: while no pod is ready, those that are shutting down but still answer are better than none.
  const ready = all.filter(({ conditions }) => conditions.ready);
  const usable =
    ready.length > 0 ? ready : all.filter(({ conditions }) => conditions.serving && conditions.terminating);
  // A dual-stack Service lists each pod twice.
  const primary = usable.filter(({ family }) => family === primaryFamily);
  const chosen =
    primary.length > 0 ? usable.filter(({ family }) => family === primaryFamily || family === 'FQDN') : usable;
  const distinct = new Map(
    chosen.map(({ host, port, hints: { forNodes, forZones } = {} }) => [
      `${host} ${port}`,
      {
        host,
        port,
        ...(forNodes && { forNodes: forNodes.map(({ name }) => name) }),
        ...(forZones && { forZones: forZones.map(({ name }) => name) }),
      },
    ]),
  );
  return [...distinct].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, endpoint]) => endpoint);
}
