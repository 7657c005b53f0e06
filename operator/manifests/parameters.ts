import type { GatewayParameters } from '../provision/parameters.ts';
import { type FindData, planGateway } from '../provision/plan.ts';
import type { Settings } from '../settings.ts';
import { fields, namespaceOf } from '../translate/entry.ts';
import type { Problem, Resource } from '../translate/types.ts';
import { entryOf } from './load.ts';

/** The chart's defaults for all that is required, since files do not say what an install has set. */
export const ASSUMED_PARAMETERS: GatewayParameters = {
  autoscaling: {
    enabled: true,
    minReplicas: 2,
    maxReplicas: 20,
    targetCPUUtilization: 70,
    scaleDownStabilization: '5m',
  },
  resources: { requests: { cpu: 1, memory: '1Gi' }, limits: { memory: '1Gi' } },
  service: { type: 'LoadBalancer', externalTrafficPolicy: 'Local' },
  workers: 1,
  trustedProxies: 0,
  proxyProtocol: false,
  accessLog: true,
  cacheMemory: '256Mi',
  shutdownDelay: '10s',
  shutdownGrace: '30s',
};

/** The plan is only validated and then discarded, so it needs no real key. */
const SETTINGS = { defaults: ASSUMED_PARAMETERS, filters: {}, tls: { key: '' } } as Settings;

/** Validates each Gateway's `parametersRef` with the code that the operator uses. */
export function parameterWarnings(gateways: Resource[], resources: Resource[]): Problem[] {
  const byKey = new Map(resources.map((resource) => [entryOf(resource).key, resource]));
  return gateways.flatMap((gateway): Problem[] => {
    const find: FindData = (kind, name) => {
      const found = byKey.get(`${kind}/${namespaceOf(gateway)}/${name}`);
      return found && storedData(found);
    };
    const plan = planGateway(gateway, SETTINGS, find);
    if (!('reason' in plan) || plan.reason !== 'InvalidParameters') return [];
    const field = ['spec', 'infrastructure', 'parametersRef'];
    const message = `the operator would not accept this Gateway: ${plan.message.replace(`${field.join('.')}: `, '')}`;
    return [{ resource: gateway, field, reason: plan.reason, message, warning: true }];
  });
}

/** The API server moves a Secret's `stringData` into its `data`. */
function storedData({ data, stringData }: Resource): Record<string, string> {
  const moved = Object.entries(fields(stringData)).map(([key, value]) => [
    key,
    Buffer.from(String(value)).toString('base64'),
  ]);
  return { ...fields(data), ...Object.fromEntries(moved) };
}
