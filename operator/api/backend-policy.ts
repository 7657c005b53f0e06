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
      sectionName: objectName.regex(DNS_NAME).optional().describe('The name of one of its ports. Unset: all of them.'),
    }),
  )
  .min(1)
  .max(16)
  .describe('The Services, or ports of them, that the policy applies to.');

const exactlyOneOf = (...names: string[]) => ({
  rule: `[${names.map((name) => `has(self.${name})`).join(', ')}].exists_one(given, given)`,
  message: `needs exactly one of ${names.join(', ')}`,
});

const atLeast = (least: string) =>
  duration.meta(rules({ rule: `duration(self) >= duration('${least}')`, message: `must be at least ${least}` }));

const hashOn = z
  .object({
    header: token.optional().describe('The value of this request header.'),
    cookie: token.optional().describe('The value of this cookie.'),
    queryParam: z.string().min(1).max(256).optional().describe('The value of this query parameter.'),
    claim: z.string().min(1).max(256).optional().describe('This claim of the caller whom an AccessPolicy verified.'),
    remoteAddress: z.object({}).optional().describe("The client's address. The only key that TLS and TCP routes have."),
    path: z.object({}).optional().describe('The path that the backend gets, without its query.'),
  })
  .meta(rules(exactlyOneOf('header', 'cookie', 'queryParam', 'claim', 'remoteAddress', 'path')));

/** Also what a rule's `sessionPersistence` is checked against. */
export const sessionPersistence = z
  .object({
    type: z
      .enum(['Cookie', 'Header'])
      .optional()
      .describe('What carries the session. Unset: `Header` if `header` is given, or else `Cookie`.'),
    cookie: z
      .object({
        name: token.optional().describe('Its name. Unset: one made from the name of the Service or rule.'),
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
      .describe('The cookie that the gateway sets.'),
    header: z
      .object({ name: endToEndHeader.describe('Its name.') })
      .optional()
      .describe('A response header that the client sends back, in place of a cookie.'),
    absoluteTimeout: atLeast('1s').optional().describe('How long after its start a session ends. Unset: never.'),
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
      .object({ service: z.string().max(256).default('').describe('The service to ask about. Empty: the server.') })
      .optional()
      .describe('Call `grpc.health.v1.Health/Check`. `SERVING` passes.'),
    tcp: z.object({}).optional().describe('Open a connection, and close it.'),
    host: objectName
      .regex(DNS_NAME)
      .optional()
      .describe("The `Host` of a check. Unset: the name that TLS is checked against, or else the endpoint's address."),
    interval: atLeast('100ms').default('3s').describe("The time between an endpoint's checks."),
    timeout: atLeast('10ms').default('1s').describe('A check that takes longer fails.'),
    unhealthyThreshold: threshold.default(2).describe('The failed checks in a row that take an endpoint out.'),
    healthyThreshold: threshold.default(1).describe('The passed checks in a row that bring it back.'),
  })
  .meta(rules(exactlyOneOf('path', 'grpc', 'tcp')));

export const backendPolicy = z
  .object({
    targetRefs,
    standby: z
      .boolean()
      .optional()
      .describe("Use this backend only when a rule's others have failed, are down or have asked for a pause."),
    hashOn: hashOn.optional().describe('Send requests with the same key to the same endpoint. Name one key.'),
    sessionPersistence: sessionPersistence
      .optional()
      .describe('Keep a client on the endpoint that first served it. `{}` turns this on with a cookie.'),
    healthCheck: healthCheck.optional().describe('Probe each endpoint, by one of `path`, `grpc` and `tcp`.'),
    maxConcurrent: z
      .int()
      .min(1)
      .max(1_000_000)
      .optional()
      .describe('The most requests, or relayed connections, that one gateway pod has in flight to a port.'),
    proxyProtocol: z
      .boolean()
      .optional()
      .describe('Begin each connection of a TLSRoute or a TCPRoute with a PROXY protocol header, version 2.'),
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
      .describe(
        "By the name that clients use for an LLM, this backend's [own name](llm-routing.md#names-and-failover) for it.",
      ),
  })
  .meta(rules(...credentialRules))
  .describe('How the gateway chooses, checks and speaks to the endpoints of a Service.');

export type BackendPolicySpec = z.output<typeof backendPolicy>;
