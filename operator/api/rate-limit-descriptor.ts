import { z } from 'zod';
import {
  duration,
  matches,
  namespaceName,
  objectName,
  positiveQuantity,
  quantity,
  quantityUpTo,
  rules,
  targetRefs,
  token,
} from './fields.ts';
import { COST_FORMAT, KEY_FORMAT } from './format.ts';

const MAX_COST = 1_000_000_000;
const MAX_ENTRIES = 16;
const SOURCES = ['header', 'queryParam', 'cookie', 'claim', 'remoteAddress', 'value', 'format'];

const entry = z
  .object({
    key: token.max(63).describe('The name of this entry, for `overrides`.'),
    header: token.optional().describe('Take the value from this request header.'),
    queryParam: z.string().min(1).max(256).optional().describe('Take the value from this query parameter.'),
    cookie: token.optional().describe('Take the value from this cookie.'),
    claim: z
      .string()
      .min(1)
      .max(256)
      .optional()
      .describe('Take the value from this claim of the identity that an AccessPolicy verified, such as `sub`.'),
    remoteAddress: z
      .object({
        v4Prefix: z.int().min(0).max(32).default(32).describe('The leading bits of an IPv4 address that count.'),
        v6Prefix: z.int().min(0).max(128).default(64).describe('The leading bits of an IPv6 address that count.'),
      })
      .optional()
      .describe("Take the value from the client's address."),
    value: z.string().min(1).max(256).optional().describe('A constant value.'),
    format: z
      .string()
      .max(512)
      .meta(
        rules({
          rule: `self.matches('${KEY_FORMAT.pattern}')`,
          message: `must be text with operators that are known before the response: ${KEY_FORMAT.operators}; write %% for a percent sign`,
        }),
      )
      .optional()
      .describe('Build the value from text and request-time operators, such as `%REQ(:method)% %REQ(x-tenant)%`.'),
    onMissing: z
      .enum(['SharedBucket', 'Skip', 'Deny'])
      .default('SharedBucket')
      .describe('For requests without the value: share one bucket, skip this descriptor, or answer 400.'),
  })
  .meta(
    rules({
      rule: `${SOURCES.map((source) => `(has(self.${source}) ? 1 : 0)`).join(' + ')} == 1`,
      message: `needs exactly one of ${SOURCES.join(', ')}`,
    }),
  );

const limit = z
  .object({
    tokens: quantity
      .optional()
      .describe('The tokens of each period. A number, or a quantity like `10Gi`. With 0, only credit is spent.'),
    per: duration
      .meta(rules({ rule: "self.matches('[1-9]')", message: 'must be longer than zero' }))
      .optional()
      .describe('The period over which `tokens` are added continuously, such as `1s`, `1m` or `24h`.'),
    burst: positiveQuantity.optional().describe('With `per`: the most tokens that a bucket holds. Unset: `tokens`.'),
    resets: z
      .enum(['Hour', 'Day', 'Week', 'Month'])
      .optional()
      .describe(
        'In place of `per`: the bucket is full again as each such period starts, in UTC. Weeks start on Monday.',
      ),
    concurrent: z
      .int()
      .min(1)
      .max(1_000_000)
      .optional()
      .describe('In place of `tokens`: how many requests may be in flight.'),
  })
  .meta(
    rules(
      {
        rule: 'has(self.tokens) || has(self.concurrent)',
        message: 'is required, or else concurrent',
        fieldPath: '.tokens',
      },
      {
        rule: '!has(self.tokens) || has(self.concurrent) || has(self.per) || has(self.resets)',
        message: 'is required, or else resets',
        fieldPath: '.per',
      },
      {
        rule: '!has(self.resets) || !(has(self.per) || has(self.burst))',
        message: 'takes the place of per and burst',
        fieldPath: '.resets',
      },
      {
        rule: '!has(self.concurrent) || !(has(self.tokens) || has(self.per) || has(self.burst) || has(self.resets))',
        message: 'takes the place of tokens, per, burst and resets',
        fieldPath: '.concurrent',
      },
    ),
  );

const values = z.record(z.string(), z.string().max(256)).meta({ minProperties: 1, maxProperties: MAX_ENTRIES });

const override = z
  .object({
    entries: values
      .optional()
      .describe("Entry keys, each with the value that the request's must equal. An address may be a network."),
    claims: values
      .optional()
      .describe("Claims, each with the value that the caller's must equal. They are no part of the bucket's key."),
    limit: limit.describe('The limit of those buckets.'),
  })
  .meta(
    rules({
      rule: 'has(self.entries) || has(self.claims)',
      message: 'is required, or else claims',
      fieldPath: '.entries',
    }),
  );

const events = z.object({
  backendRef: z
    .object({
      name: objectName.describe("The name of a Service in the policy's namespace."),
      port: z.int().min(1).max(65_535).describe('Its port.'),
    })
    .describe('The receiver.'),
  path: z
    .string()
    .max(1024)
    .regex(/^\/[!-"$-~]*$/)
    .default('/')
    .describe('The path that events are posted to.'),
  interval: duration
    .meta(rules({ rule: "self.matches('[1-9]')", message: 'must be longer than zero' }))
    .default('1m')
    .describe('How often they are sent: at most once a second, and at least once a day.'),
});

const ledger = z
  .object({
    keepDays: z.int().min(1).max(400).default(100).describe('How many days are kept after they have ended.'),
    alertAt: z
      .array(z.int().min(1).max(1000))
      .max(8)
      .optional()
      .describe("Percentages of a period's limit. An event is sent when a bucket reaches one."),
    events: events.optional().describe('Send usage and alerts as CloudEvents.'),
  })
  .meta(
    rules({
      rule: '!has(self.alertAt) || has(self.events)',
      message: 'needs events, by which alerts are sent',
      fieldPath: '.alertAt',
    }),
  );

const cost = quantityUpTo(MAX_COST, '1,000,000,000');

const price = z.number().min(0).max(MAX_COST);

const llm = z.object({
  prices: z
    .array(
      z.object({
        model: z.string().min(1).max(256).describe('The name of a model. `*` stands for any text.'),
        input: price.describe('The cost of one input token. It may be a fraction.'),
        cachedInput: price.optional().describe("Of one that was read from the provider's cache. Unset: `input`."),
        cacheWrite: price.optional().describe('Of one that was written to that cache. Unset: `input`.'),
        cacheWrite1h: price.optional().describe('Of one that was written to it for an hour. Unset: twice `input`.'),
        output: price.describe('Of one output token, reasoning included.'),
        tiers: z
          .record(z.string(), z.number().min(0).max(1000))
          .meta({ maxProperties: 16 })
          .optional()
          .describe(
            'By a tier, such as `priority`, what it multiplies these by. A call that asks for another is refused.',
          ),
      }),
    )
    .max(256)
    .optional()
    .describe('The first row that matches the model applies, or else the dearest. Unset: every token costs 1.'),
  defaultOutputLimit: z
    .int()
    .min(1)
    .max(MAX_COST)
    .optional()
    .describe(
      'The output reserved for a call that states no limit, and under `Stop` its limit. Unset: 1,024, or under `Stop` 4,096.',
    ),
});

const hitsAddend = z
  .object({
    number: z.int().min(0).max(MAX_COST).optional().describe('A fixed cost. With none of this, `format` and `llm`: 1.'),
    format: z
      .string()
      .max(256)
      .meta(
        rules({
          rule: `self.matches('${COST_FORMAT.pattern}')`,
          message: `must be exactly one operator that gives a number: ${COST_FORMAT.operators}`,
        }),
      )
      .optional()
      .describe('One operator that gives the cost, such as `%BYTES_SENT%` or `%RESP_JSON(usage.total_tokens)%`.'),
    llm: llm.optional().describe('Charge the input and output tokens of calls to LLM APIs.'),
    reserve: cost
      .optional()
      .describe(
        'Taken at admission where the cost is known only at the end, and settled then. Unset: 0, or for `llm` an estimate.',
      ),
    fallback: cost
      .optional()
      .describe('The cost when `format` gives no number. Unset: 1, or `reserve` if that is more.'),
  })
  .meta(
    rules(
      { rule: '!(has(self.number) && has(self.format))', message: 'takes number or format, never both' },
      {
        rule: '!has(self.llm) || !(has(self.number) || has(self.format))',
        message: 'takes llm in place of number or format',
      },
      {
        rule: 'has(self.format) || has(self.llm) || !has(self.reserve)',
        message: 'takes reserve only with format or llm',
      },
      { rule: 'has(self.format) || !has(self.fallback)', message: 'takes fallback only with format' },
    ),
  );

export const rateLimitDescriptor = z
  .object({
    targetRefs,
    matches: matches.describe('The requests that are limited, as in an HTTPRoute: any one may match. Empty: all.'),
    entries: z
      .array(entry)
      .max(MAX_ENTRIES)
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['key'] })
      .default([])
      .describe('What tells buckets apart: there is one for each distinct tuple of values. Empty: one for all.'),
    limit: limit.describe('The size and refill rate of each bucket.'),
    overrides: z
      .array(override)
      .max(256)
      .default([])
      .describe('Other limits for particular buckets. The first that matches replaces `limit`.'),
    identityNamespace: namespaceName
      .optional()
      .describe(
        "The namespace whose callers get overrides and the plain buckets. On a route, its own and its Gateway's do too. Unset, on a Gateway: its own if that verifies callers, or else the first that did.",
      ),
    ledger: ledger.optional().describe('Keep what each bucket was charged, by day in UTC.'),
    hitsAddend: hitsAddend.optional().describe('What a request costs. Unset: one token.'),
    onExhausted: z
      .enum(['Finish', 'Stop', 'Pace'])
      .optional()
      .describe(
        'For a cost in bytes: finish what has begun, stop at the limit, or slow down to it. `llm` takes the first two. Unset: `Finish`.',
      ),
    scope: z
      .enum(['Shared', 'Local'])
      .default('Shared')
      .describe('Keep the buckets in Redis for all pods, or in each pod for itself.'),
    onStoreFailure: z
      .enum(['Local', 'Allow', 'Deny'])
      .default('Local')
      .describe("While Redis is away: enforce each pod's share of the limit, allow everything, or answer 503."),
    refusalStatus: z
      .int()
      .min(400)
      .max(599)
      .optional()
      .describe('The status of a request that is refused on arrival. Unset: 429.'),
    chargePerHop: z.boolean().default(false).describe('Charge a bucket on every internal redirect that meets it.'),
    shadow: z.boolean().default(false).describe('Count and trace, but refuse nothing.'),
  })
  .meta(
    rules(
      {
        rule: 'self.overrides.all(o, !has(o.entries) || o.entries.all(k, self.entries.exists(e, e.key == k)))',
        message: 'may name only keys that are in spec.entries',
        fieldPath: '.overrides',
      },
      {
        rule: 'self.overrides.all(o, has(o.limit.concurrent) == has(self.limit.concurrent))',
        message: 'must have concurrent if spec.limit has, and otherwise must not',
        fieldPath: '.overrides',
      },
      {
        rule: "!has(self.ledger) || (self.scope == 'Shared' && !has(self.limit.concurrent))",
        message: 'is kept in Redis and counts tokens, so it does not go with scope Local or limit.concurrent',
        fieldPath: '.ledger',
      },
      {
        rule: '!has(self.ledger) || !has(self.ledger.alertAt) || has(self.limit.resets) || self.overrides.exists(o, has(o.limit.resets))',
        message: 'needs a limit with resets, as it counts within a period',
        fieldPath: '.ledger.alertAt',
      },
      {
        rule: '!has(self.limit.concurrent) || !has(self.hitsAddend)',
        message: 'does not go with limit.concurrent, where each request takes one slot',
        fieldPath: '.hitsAddend',
      },
      {
        rule: "!has(self.onExhausted) || self.onExhausted == 'Finish' || (has(self.hitsAddend) && has(self.hitsAddend.format) && self.hitsAddend.format.startsWith('%BYTES_')) || (self.onExhausted == 'Stop' && has(self.hitsAddend) && has(self.hitsAddend.llm))",
        message: 'needs a hitsAddend.format of %BYTES_SENT% or %BYTES_RECEIVED%, or for Stop hitsAddend.llm',
        fieldPath: '.onExhausted',
      },
      {
        rule: "!has(self.onExhausted) || self.onExhausted != 'Pace' || (!has(self.limit.resets) && self.overrides.all(o, !has(o.limit.resets)))",
        message: 'cannot be Pace with resets, which has no rate to share: use per',
        fieldPath: '.onExhausted',
      },
    ),
  )
  .describe('The buckets, their limit, and what a request costs.');

export type RateLimitDescriptorSpec = z.output<typeof rateLimitDescriptor>;
