import { z } from 'zod';
import { duration, matches, positiveQuantity, rules, targetRefs, token } from './fields.ts';

const parameters = z.array(z.string().min(1).max(256)).max(64).optional();

const key = z
  .object({
    includeQuery: parameters.describe(
      'The only query parameters in the key. A final `*` makes a prefix. Unset: the whole query; empty: none of it.',
    ),
    excludeQuery: parameters.describe('Query parameters to leave out of the key. A final `*` makes a prefix.'),
    headers: z.array(token).max(32).default([]).describe('Request headers to add to the key.'),
    cookies: z.array(token).max(32).default([]).describe('Cookies to add to the key.'),
    ignoreCookies: z
      .array(token)
      .max(64)
      .optional()
      .describe('Cookies that are removed from the requests that the cache looks up. A final `*` makes a prefix.'),
    includeCopiedHeaders: z
      .boolean()
      .default(true)
      .describe("Whether the headers that a redirect's `copyToRequest` set count. False: tenants share one copy."),
  })
  .meta(
    rules({
      rule: '!(has(self.includeQuery) && has(self.excludeQuery))',
      message: 'takes includeQuery or excludeQuery, never both',
    }),
  );

const statusTTL = z.record(z.string(), duration).meta({
  maxProperties: 32,
  ...rules({
    rule: "self.all(status, status.matches('^[2-5][0-9][0-9]$') && !status.matches('^(206|304|412|416|428|429|431|511)$'))",
    message: 'takes statuses from 200 to 599, but not 206, 304, 412, 416, 428, 429, 431 or 511, which are never stored',
  }),
});

export const cachePolicy = z
  .object({
    targetRefs,
    defaultTTL: duration
      .optional()
      .describe('The lifetime of responses that state none. Unset: the heuristic of RFC 9111; `0s`: none.'),
    statusTTL: statusTTL.optional().describe('Lifetimes by status, which take the place of `defaultTTL`.'),
    ignoreBackendLifetime: z
      .boolean()
      .default(false)
      .describe('Let `defaultTTL` and `statusTTL` overrule what responses state. `private` and `no-store` still hold.'),
    ignoreClientDirectives: z
      .boolean()
      .default(false)
      .describe("Disregard clients' `Cache-Control` and `Pragma`, so that none can force a fetch."),
    maxTTL: duration.default('8760h').describe('The longest that a response is fresh, whatever it states.'),
    staleWhileRevalidate: duration
      .default('0s')
      .describe('How long a stale response is served while it is revalidated, for responses that do not say.'),
    staleIfError: duration
      .default('0s')
      .describe('How long a stale response is served when the backend fails, for responses that do not say.'),
    maxObjectSize: positiveQuantity
      .optional()
      .describe('The largest object that is stored. Unset: any size in blocks, and 64Mi where blocks cannot be used.'),
    key: key.prefault({}).describe('What tells objects apart, besides the route, host and path.'),
    bypass: matches.describe('Requests that skip the cache, as in an HTTPRoute: any one may match.'),
    store: z
      .enum(['Local', 'Shared'])
      .default('Local')
      .describe('Keep objects in each pod, or also in Redis for all pods.'),
  })
  .describe('What is cached, under which key, and for how long.');

export type CachePolicySpec = z.output<typeof cachePolicy>;
