import { parse } from 'yaml';
import { z } from 'zod';
import { DURATION } from '../api/units.ts';
import { messageOf } from '../log.ts';

const MAX_TEXT = 16_384;

const count = (least: number, most: number) => z.int().min(least).max(most);
const duration = z.string().regex(DURATION, 'must be a duration such as 5s');
const quantity = z.union([
  z.number().nonnegative(),
  z.string().regex(/^\d{1,12}(\.\d{1,3})?(m|[kMGT]|[KMGT]i)?$/, 'must be a quantity such as 250m or 1Gi'),
]);
const amounts = z.strictObject({
  cpu: quantity.optional(),
  memory: quantity.optional(),
  'ephemeral-storage': quantity.optional(),
});
const ownRedis = z.strictObject({
  url: z.string().regex(/^rediss?(\+sentinel|\+cluster)?:\/\/\S{1,2000}$/, 'must be a Redis URL'),
  secretName: z.string().max(253).optional(),
});

/**
 * What a Gateway's author may choose. Nothing here picks an image, a volume, a node or an identity, so writing a
 * Gateway never amounts to the right to run pods.
 */
export const gatewayParameters = z.strictObject({
  /** Used while autoscaling is off. If unset, the operator leaves the Deployment's replicas alone. */
  replicas: count(0, 1000).optional(),
  autoscaling: z
    .strictObject({
      enabled: z.boolean(),
      minReplicas: count(1, 1000),
      maxReplicas: count(1, 1000),
      targetCPUUtilization: count(1, 10_000),
      scaleDownStabilization: duration,
    })
    .refine(({ minReplicas, maxReplicas }) => minReplicas <= maxReplicas, 'minReplicas must not exceed maxReplicas'),
  resources: z.strictObject({ requests: amounts.optional(), limits: amounts.optional() }),
  service: z.strictObject({
    type: z.enum(['LoadBalancer', 'NodePort', 'ClusterIP']),
    externalTrafficPolicy: z.enum(['Local', 'Cluster']),
    waitForLoadBalancer: z.boolean().optional(),
    loadBalancerClass: z.string().max(253).optional(),
    loadBalancerSourceRanges: z
      .array(z.union([z.cidrv4(), z.cidrv6()]))
      .max(64)
      .optional(),
  }),
  workers: count(1, 64),
  trustedProxies: count(0, 16),
  trustedHeaders: z
    .array(z.string().regex(/^[\w-]{1,128}$/, "must be a header's name"))
    .max(32)
    .optional(),
  proxyProtocol: z.boolean(),
  accessLog: z.boolean(),
  mergeSlashes: z.union([z.boolean(), z.enum(['on', 'off'])]).optional(),
  cacheMemory: z.string().regex(/^[1-9]\d{0,5}([kMG]|[KMG]i)$/, 'must be a size such as 256Mi'),
  /** The size of each pod's disk tier; 0 for none. */
  cacheDisk: z
    .union([z.literal([0, '0']), z.string().regex(/^[1-9]\d{0,5}([MG]|[MG]i)$/, 'must be a size such as 10Gi, or 0')])
    .optional(),
  /** For `--limit`, which knows the names. A pod refuses to start with a wrong one. */
  limits: z.record(z.string().regex(/^[a-zA-Z]{1,40}$/), z.union([z.int(), z.string().regex(/^\w{1,30}$/)])).optional(),
  shutdownDelay: duration,
  shutdownGrace: duration,
  redis: ownRedis.optional(),
  cacheRedis: ownRedis.optional(),
});

export type GatewayParameters = z.infer<typeof gatewayParameters>;

/** The chart's defaults with a ConfigMap's `parameters.yaml` laid over them. Throws what is wrong with it. */
export function overrideParameters(defaults: GatewayParameters, text: string): GatewayParameters {
  if (text.length > MAX_TEXT) throw new Error(`is longer than ${MAX_TEXT} characters`);
  let overrides: unknown;
  try {
    overrides = parse(text, { maxAliasCount: 0, logLevel: 'error' });
  } catch (error) {
    throw new Error(`is not YAML: ${messageOf(error).split('\n')[0]}`);
  }
  const result = gatewayParameters.safeParse(overlay(defaults, overrides ?? {}));
  if (result.success) return result.data;
  throw new Error(describeIssues(result.error));
}

export function describeIssues({ issues }: z.ZodError): string {
  return issues.map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message)).join('; ');
}

/** As with Helm's values: maps merge, and null removes a default. */
function overlay(base: unknown, top: unknown): unknown {
  if (!isMap(base) || !isMap(top)) return top;
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(top)) {
    if (value === null) merged.delete(key);
    else merged.set(key, overlay(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
