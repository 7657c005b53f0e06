import { z } from 'zod';
import { credentialFields, credentialRules } from './backend-credentials.ts';
import { duration, endToEndHeader, objectName, rules, token } from './fields.ts';
import { DNS_NAME } from './scalars.ts';

const targetRefs = z
  .array(
    z.object({
      group: z.enum(['']).default('').describe('The API group of the target: the core one.'),
      kind: z.enum(['Service']).describe('The kind of the target.'),
      name: objectName.describe("The name of the Service, in the policy's namespace."),
      sectionName: objectName
        .regex(DNS_NAME)
        .optional()
        .describe('The name of one of its ports. Default: all of them.'),
    }),
  )
  .min(1)
  .max(16)
  .describe('The Services to attach to. `sectionName` names one port.');

const exactlyOneOf = (...names: string[]) => ({
  rule: `[${names.map((name) => `has(self.${name})`).join(', ')}].exists_one(given, given)`,
  message: `needs exactly one of ${names.join(', ')}`,
});

const atLeast = (least: string) =>
  duration.meta(rules({ rule: `duration(self) >= duration('${least}')`, message: `must be at least ${least}` }));

const hashOn = z
  .object({
    header: token.optional().describe('A request header.'),
    cookie: token.optional().describe('A cookie.'),
    queryParam: z.string().min(1).max(256).optional().describe('A query parameter.'),
    claim: z.string().min(1).max(256).optional().describe("A verified caller's claim."),
    remoteAddress: z.object({}).optional().describe("The client's address. The only choice for TLS and TCP routes."),
    path: z.object({}).optional().describe('The path sent, without its query.'),
  })
  .meta(rules(exactlyOneOf('header', 'cookie', 'queryParam', 'claim', 'remoteAddress', 'path')));

/** Also what a rule's `sessionPersistence` is checked against. */
export const sessionPersistence = z
  .object({
    type: z.enum(['Cookie', 'Header']).optional().describe('Default: `Header` if `header` is set, otherwise `Cookie`.'),
    cookie: z
      .object({
        name: token.optional().describe('Default: derived from the Service or rule.'),
        path: z
          .string()
          .max(1024)
          .regex(/^\/[!-:<-~]*$/)
          .default('/')
          .describe('Its `Path`.'),
        lifetimeType: z
          .enum(['Session', 'Permanent'])
          .default('Session')
          .describe('`Permanent` outlives the browser, until `absoluteTimeout`.'),
      })
      .optional()
      .describe('The session cookie.'),
    header: z
      .object({ name: endToEndHeader.describe('Its name.') })
      .optional()
      .describe('A response header for the client to send back.'),
    absoluteTimeout: atLeast('1s').optional().describe("A session's lifetime. Default: unlimited."),
  })
  .meta(
    rules(
      { rule: '!(has(self.cookie) && has(self.header))', message: 'must not have both cookie and header' },
      {
        rule: "!has(self.type) || (self.type == 'Header') == has(self.header)",
        message: 'needs header with the type Header, and only then',
      },
      {
        rule: "!has(self.cookie) || self.cookie.lifetimeType != 'Permanent' || has(self.absoluteTimeout)",
        message: 'needs absoluteTimeout for a Permanent cookie',
      },
    ),
  );

const threshold = z.int().min(1).max(100);

const healthCheck = z
  .object({
    path: z
      .string()
      .max(1024)
      .regex(/^\/[!-~]*$/)
      .optional()
      .describe('GET this path. A 2xx status passes.'),
    grpc: z
      .object({ service: z.string().max(256).default('').describe('The service to check. Empty: the whole server.') })
      .optional()
      .describe('Call `grpc.health.v1.Health/Check`. `SERVING` passes.'),
    tcp: z.object({}).optional().describe('Only open a connection.'),
    host: objectName
      .regex(DNS_NAME)
      .optional()
      .describe("The `Host` header. Default: the TLS hostname, or the endpoint's address."),
    interval: atLeast('100ms').default('3s').describe('The time between checks.'),
    timeout: atLeast('10ms').default('1s').describe('A slower check fails.'),
    unhealthyThreshold: threshold.default(2).describe('Consecutive failures that remove an endpoint.'),
    healthyThreshold: threshold.default(1).describe('Consecutive passes that restore it.'),
  })
  .meta(rules(exactlyOneOf('path', 'grpc', 'tcp')));

export const backendPolicy = z
  .object({
    targetRefs,
    standby: z.boolean().optional().describe('Use this backend only for failover.'),
    hashOn: hashOn.optional().describe('Consistent hashing, on one of these keys.'),
    sessionPersistence: sessionPersistence.optional().describe('Sticky sessions. `{}` uses a cookie.'),
    healthCheck: healthCheck.optional().describe('Active health checks, by `path`, `grpc` or `tcp`.'),
    maxConcurrent: z
      .int()
      .min(1)
      .max(1_000_000)
      .optional()
      .describe('The most requests or relayed connections in flight, per gateway pod and port.'),
    proxyProtocol: z.boolean().optional().describe('Send PROXY protocol v2 on TLS and TCP routes.'),
    ...credentialFields,
    models: z
      .record(
        z.string(),
        z
          .string()
          .min(1)
          .max(1024)
          .regex(/^[!-~]+$/),
      )
      .meta({ maxProperties: 256 })
      .optional()
      .describe("Maps clients' LLM model names to this backend's."),
  })
  .meta(rules(...credentialRules))
  .describe('How the gateway chooses, checks and speaks to the endpoints of a Service.');

export type BackendPolicySpec = z.output<typeof backendPolicy>;
