// The fields that the policies share. These schemas are read by `npm run generate`; the program uses their types.
import { z } from 'zod';
import { GATEWAY_API, NETWORKING_API } from './groups.ts';
import { DNS_LABEL, DNS_NAME, TOKEN } from './scalars.ts';
import type { CelRule } from './schema.ts';
import { DURATION, POSITIVE_QUANTITY, QUANTITY } from './units.ts';

/** Metadata for a schema: CEL rules, which both the API server and `hopgate check` evaluate. */
export function rules(...list: CelRule[]): { 'x-kubernetes-validations': CelRule[] } {
  return { 'x-kubernetes-validations': list };
}

export const objectName = z.string().min(1).max(253);
export const namespaceName = z.string().min(1).max(63).regex(DNS_LABEL);
export const token = z.string().min(1).max(256).regex(TOKEN);
export const duration = z.string().max(28).regex(DURATION);

const FRAMING = ['host', 'connection', 'content-length', 'transfer-encoding', 'upgrade', 'keep-alive', 'te', 'trailer'];

export const endToEndHeader = token.meta(
  rules({
    rule: `!(self.lowerAscii() in [${FRAMING.map((name) => `'${name}'`).join(', ')}])`,
    message: 'must not be Host, or a header that frames a message or manages its connection',
  }),
);

function intOrString(minimum: number, pattern: RegExp, maximum: number) {
  const bounds = { minimum, maximum, maxLength: 16, pattern: pattern.source };
  return z.union([z.int(), z.string()]).meta({ 'x-kubernetes-int-or-string': true, ...bounds });
}

export const quantity = intOrString(0, QUANTITY, 1e15);
export const positiveQuantity = intOrString(1, POSITIVE_QUANTITY, 1e15);

export function quantityUpTo(maximum: number, spelled: string) {
  return intOrString(0, QUANTITY, maximum).meta(
    rules({
      rule: `type(self) != string || quantity(self).asApproximateFloat() <= ${maximum}.0`,
      message: `must be at most ${spelled}`,
    }),
  );
}

export const targetRefs = z
  .array(
    z.object({
      group: z.enum([GATEWAY_API, NETWORKING_API]).default(GATEWAY_API).describe('The API group of the target.'),
      kind: z.enum(['Gateway', 'HTTPRoute', 'GRPCRoute', 'Ingress']).describe('The kind of the target.'),
      name: objectName.describe("The name of the target, in the policy's namespace."),
      sectionName: objectName
        .regex(DNS_NAME)
        .optional()
        .describe('One listener of a Gateway, or one named rule of a route. Default: all of them.'),
    }),
  )
  .min(1)
  .max(16)
  .describe('The Gateways, routes and Ingresses to attach to.');

function valueMatches(what: string, maxLength: number) {
  const match = z.object({
    type: z
      .enum(['Exact', 'RegularExpression'])
      .default('Exact')
      .describe('How the value is compared. A regular expression is RE2, and must match the whole value.'),
    name: token.describe(`The name of the ${what}.`),
    value: z.string().min(1).max(maxLength).describe('The value or the regular expression.'),
  });
  return z
    .array(match)
    .max(16)
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] })
    .optional()
    .describe(`Conditions on ${what}s. All must hold.`);
}

const pathMatch = z
  .object({
    type: z
      .enum(['Exact', 'PathPrefix', 'RegularExpression'])
      .default('PathPrefix')
      .describe('How the path is compared. A prefix matches whole segments; a regular expression is RE2.'),
    value: z.string().max(1024).default('/').describe('The path or the regular expression.'),
  })
  .meta(
    rules(
      {
        rule: `self.type == 'RegularExpression' || self.value.matches(r"^/([-A-Za-z0-9/._~!$&'()*+,;=:@]|%[0-9a-fA-F]{2})*$")`,
        message: 'must start with "/", with no query, and with spaces and other special characters escaped',
        fieldPath: '.value',
      },
      {
        rule: "self.type == 'RegularExpression' || !self.value.matches('//|/[.][.]?(/|$)')",
        message: 'must have no empty, "." or ".." segment',
        fieldPath: '.value',
      },
    ),
  );

export const matches = z
  .array(
    z.object({
      // The API server runs the rules on a default as it is written.
      path: pathMatch.default({ type: 'PathPrefix', value: '/' }).describe('A condition on the path.'),
      method: z
        .enum(['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE', 'PATCH'])
        .optional()
        .describe('The method. Default: any.'),
      headers: valueMatches('header', 4096),
      queryParams: valueMatches('query parameter', 1024),
    }),
  )
  .max(32)
  .default([]);

export type MatchSpec = z.output<typeof matches>[number];
