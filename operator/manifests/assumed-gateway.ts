import { GATEWAY_API } from '../api/groups.ts';
import { CERTIFICATES } from '../translate/route-annotations.ts';
import type { IngressOptions, Resource } from '../translate/types.ts';

/** Files of Ingresses often have no Gateway. This adds the one that the chart would make, to check them against. */
export function withGateway(resources: Resource[], ingress: IngressOptions | undefined): Resource[] {
  if (!ingress || resources.some(({ kind }) => kind === 'Gateway')) return resources;
  const [namespace, name = ''] = (ingress.gateway ?? 'hopgate-system/hopgate').split('/');
  const allowedRoutes = { namespaces: { from: 'All' } };
  const listeners = [
    { name: 'http', port: 80, protocol: 'HTTP', allowedRoutes },
    { name: 'https', port: 443, protocol: 'HTTPS', tls: { options: { [CERTIFICATES]: 'Routes' } }, allowedRoutes },
  ];
  const spec = { gatewayClassName: 'hopgate', listeners };
  return [...resources, { apiVersion: `${GATEWAY_API}/v1`, kind: 'Gateway', metadata: { name, namespace }, spec }];
}
