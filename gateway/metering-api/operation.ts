// What an operation of the API is, and what it needs of the program that serves it.
import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import type { BucketUsage, RateLimitPolicy, UsageQuery } from '../config.ts';
import type { RedisClient } from '../services/redis/connect.ts';

/** Its message is for the caller. */
export class MeteringError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** A call in the terms of Kubernetes RBAC. */
export interface Permission {
  namespace: string;
  verb: string;
  resource: string;
  subresource: string | undefined;
  name: string | undefined;
}

/** Whose records a call is about. `policy` is a RateLimitDescriptor's name, and `gateway` chooses the Redis. */
export interface Scope {
  namespace: string;
  policy?: string;
  gateway?: string | undefined;
}

export interface Balances {
  /** `pod` where each pod has its own, and `gateway` where Gateways use more than one Redis. */
  buckets: (BucketUsage & { pod?: string; gateway?: string })[];
  /** Why some pods' buckets are missing. */
  failures: string[];
}

/** The operator, or the admin server. Each method throws a `MeteringError` for an invalid call. */
export interface Host {
  authorize(permission: Permission, request: IncomingMessage): Promise<void>;
  /** The RateLimitDescriptor `namespace/name`. */
  policy(id: string): RateLimitPolicy;
  usage(query: UsageQuery, gateway: string | undefined): Promise<Balances>;
  withRedis<Result>(scope: Scope, use: (redis: RedisClient) => Promise<Result>): Promise<Result>;
}

export const namespaceName = z
  .string()
  .regex(/^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/, 'must be the name of a namespace');

/** The parameters that every operation has. */
export const inNamespace = z.strictObject({
  namespace: namespaceName,
  gateway: z
    .string()
    .regex(/^[a-z0-9-]{1,63}\/[a-z0-9.-]{1,253}$/, 'must be NAMESPACE/NAME')
    .optional()
    .describe("`NAMESPACE/NAME`. Needed only where the namespace's Gateways use more than one Redis."),
});

export const nextPage = z
  .string()
  .max(2048)
  .optional()
  .describe('Each page but the last has this. Send it back to get the next one.');

export interface ApiOperation<Parameters = unknown, Body = unknown, Answer = unknown> {
  id: string;
  summary: string;
  method: 'get' | 'post' | 'patch' | 'delete';
  /** Below the namespace: `RESOURCE`, `RESOURCE/{name}` or `RESOURCE/{name}/SUBRESOURCE...`, as Kubernetes reads it. */
  path: string;
  /** Those of the path, and of the query. */
  parameters: z.ZodType<Parameters> & { shape: Record<string, z.ZodType> };
  body?: z.ZodType<Body>;
  /** By default 64 KiB. */
  maxBodyBytes?: number;
  answer: z.ZodType<Answer>;
  /** By default 200. */
  status?: number;
  run(host: Host, parameters: Parameters, body: Body): Promise<NoInfer<Answer>>;
}

/** An identity function, which makes TypeScript check `run` against the schemas. */
export function operation<Parameters, Body, Answer>(described: ApiOperation<Parameters, Body, Answer>): ApiOperation {
  return described;
}

export function permissionFor({ method, path }: ApiOperation): Omit<Permission, 'namespace' | 'name'> {
  const [resource = '', name, subresource] = path.split('/');
  const verbs = { get: name ? 'get' : 'list', post: 'create', patch: 'patch', delete: 'delete' };
  return { verb: verbs[method], resource, subresource };
}

/** Throws a `MeteringError` that names each field at fault, and no value, as one may be a credential. */
export function parse<Value>(schema: z.ZodType<Value>, given: unknown): Value {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  const faults = result.error.issues.slice(0, 8).map((issue) => {
    const { message } = (issue.code === 'invalid_key' && issue.issues[0]) || issue;
    return issue.path.length > 0 ? `${issue.path.join('.')}: ${message}` : message;
  });
  throw new MeteringError(400, faults.join('; '));
}
