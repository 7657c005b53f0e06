import { z } from 'zod';
import { duration, matches, positiveQuantity, rules, targetRefs, token } from './fields.ts';

const parameters = z.array(z.string().min(1).max(256)).max(64).optional();

const key = z
  .object({
    includeQuery: parameters.describe(
      'The only query parameters in the key. Default: all. A final `*` makes a prefix.',
    ),
    excludeQuery: parameters.describe('Query parameters to leave out, such as `utm_*`.'),
    headers: z.array(token).max(32).default([]).describe('Request headers to add.'),
    cookies: z.array(token).max(32).default([]).describe('Cookies to add.'),
    ignoreCookies: z
      .array(token)
      .max(64)
      .optional()
      .describe('Cookies to strip, such as `_ga*`. The backend does not get them.'),
    includeCopiedHeaders: z
      .boolean()
      .default(true)
      .describe("Include the headers that a redirect's `copyToRequest` set."),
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
      .describe('The lifetime of responses that state none. `0s` turns the heuristic off.'),
    statusTTL: statusTTL.optional().describe('Replaces `defaultTTL` for these statuses.'),
    ignoreBackendLifetime: z
      .boolean()
      .default(false)
      .describe("Let `defaultTTL` and `statusTTL` override the response's lifetime."),
    ignoreClientDirectives: z.boolean().default(false).describe("Ignore clients' `Cache-Control` and `Pragma`."),
    maxTTL: duration.default('8760h').describe('Caps every lifetime.'),
    staleWhileRevalidate: duration
      .default('0s')
      .describe('How long to serve stale during a refresh, unless the response says.'),
    staleIfError: duration
      .default('0s')
      .describe('How long to serve stale while the backend fails, unless the response says.'),
    maxObjectSize: positiveQuantity
      .optional()
      .describe('The largest object stored. Default: unlimited, or 64Mi where ranges cannot be used.'),
    key: key.prefault({}).describe('Changes to the cache key.'),
    bypass: matches.describe('Requests that skip the cache.'),
    store: z.enum(['Local', 'Shared']).default('Local').describe('`Shared` also keeps objects in Redis, for all pods.'),
  })
  .describe('What is cached, under which key, and for how long.');

export type CachePolicySpec = z.output<typeof cachePolicy>;
