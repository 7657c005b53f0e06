import { createHmac } from 'node:crypto';
import { isIP } from 'node:net';
import type { Bootstrap } from '../../gateway/process/config-stream/protocol.ts';
import { messageOf } from '../log.ts';
import { type RedisAccess, type Settings, urlWithPassword } from '../settings.ts';
import { addressesOfStored } from '../translate/addresses.ts';
import type { Resource } from '../translate/types.ts';
import { type GatewayParameters, overrideParameters } from './parameters.ts';

const PARAMETERS_KEY = 'parameters.yaml';
/**
 * Keys that no unrelated Secret has. With a key such as `password`, a Gateway's author could send any Secret to any
 * host.
 */
const REDIS_SECRET_KEYS = { password: 'hopgate-redis-password', authority: 'hopgate-redis-ca.crt' } as const;

export interface GatewaySpec {
  gatewayClassName: string;
  addresses?: { type?: string; value?: string }[];
  infrastructure?: {
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
    parametersRef?: { group: string; kind: string; name: string };
  };
}

/** What a Gateway asks of its pods and its Service. */
export interface Plan {
  parameters: GatewayParameters;
  staticAddresses: string[];
  bootstrap: Bootstrap;
}

export interface Rejection {
  reason: 'InvalidParameters' | 'UnsupportedAddress';
  message: string;
}

/** The `data` of a ConfigMap or Secret in the Gateway's namespace. */
export type FindData = (kind: 'ConfigMap' | 'Secret', name: string) => Record<string, string> | undefined;

export function planGateway(gateway: Resource, settings: Settings, find: FindData): Plan | Rejection {
  const spec = gateway.spec as GatewaySpec;
  const addresses = spec.addresses ?? [];
  const unsupported = addresses.find(
    ({ type = 'IPAddress', value }) => type !== 'IPAddress' || (value && !isIP(value)),
  );
  if (unsupported) {
    const message = `spec.addresses: only IP addresses can be requested, not ${unsupported.type} "${unsupported.value}"`;
    return { reason: 'UnsupportedAddress', message };
  }
  try {
    const { clusterOnly, staticAddresses } = addressesOfStored(gateway);
    const chosen = parametersOf(spec, settings.defaults, find);
    const parameters = clusterOnly ? { ...chosen, service: { ...chosen.service, type: 'ClusterIP' as const } } : chosen;
    return { parameters, staticAddresses, bootstrap: bootstrapFor(parameters, settings, find) };
  } catch (error) {
    return { reason: 'InvalidParameters', message: `spec.infrastructure.parametersRef: ${messageOf(error)}` };
  }
}

function parametersOf(spec: GatewaySpec, defaults: GatewayParameters, find: FindData): GatewayParameters {
  const reference = spec.infrastructure?.parametersRef;
  if (reference === undefined) return defaults;
  const { group, kind, name } = reference;
  if (group !== '' || kind !== 'ConfigMap') throw new Error('must name a ConfigMap, with the group ""');
  const text = find('ConfigMap', name)?.[PARAMETERS_KEY];
  if (text === undefined) throw new Error(`there is no ConfigMap ${name} with the key ${PARAMETERS_KEY}`);
  try {
    return overrideParameters(defaults, text);
  } catch (error) {
    throw new Error(`${PARAMETERS_KEY} of the ConfigMap ${name}: ${messageOf(error)}`);
  }
}

function bootstrapFor(parameters: GatewayParameters, settings: Settings, find: FindData): Bootstrap {
  const redis = parameters.redis ? ownRedis(parameters.redis, find) : settings.redis;
  // A Gateway with a Redis of its own learns nothing of the shared ones.
  const sharedCache = parameters.redis ? undefined : settings.cacheRedis;
  const cacheRedis = parameters.cacheRedis ? ownRedis(parameters.cacheRedis, find) : sharedCache;
  const contents = {
    redis: redis && urlWithPassword(redis),
    cacheRedis: cacheRedis && urlWithPassword(cacheRedis),
    redisAuthority: redis?.authority,
    cacheRedisAuthority: cacheRedis?.authority,
    filters: settings.filters,
  };
  // Keyed, because the digest is in the pod's spec and must not let its readers guess at a password.
  const digest = createHmac('sha256', settings.tls.key).update(JSON.stringify(contents)).digest('hex').slice(0, 32);
  return { digest, ...contents };
}

function ownRedis({ url, secretName }: { url: string; secretName?: string }, find: FindData): RedisAccess {
  if (secretName === undefined) return { url };
  const data = find('Secret', secretName);
  const [password, authority] = [REDIS_SECRET_KEYS.password, REDIS_SECRET_KEYS.authority].map(
    (key) => data?.[key] && Buffer.from(data[key], 'base64').toString(),
  );
  if (password || authority) return { url, password, authority };
  throw new Error(`there is no Secret ${secretName} with the key ${Object.values(REDIS_SECRET_KEYS).join(' or ')}`);
}
