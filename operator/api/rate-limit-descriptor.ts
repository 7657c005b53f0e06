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
    key: token.max(63).describe("The entry's name."),
    header: token.optional().describe('Read this request header.'),
    queryParam: z.string().min(1).max(256).optional().describe('Read this query parameter.'),
    cookie: token.optional().describe('Read this cookie.'),
    claim: z.string().min(1).max(256).optional().describe('Read this claim of a verified caller, such as `sub`.'),
    remoteAddress: z
      .object({
        v4Prefix: z.int().min(0).max(32).default(32).describe('The IPv4 prefix length.'),
        v6Prefix: z.int().min(0).max(128).default(64).describe('The IPv6 prefix length.'),
      })
      .optional()
      .describe("Read the client's IP address."),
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
      .describe('Text with request operators, such as `%REQ(:method)% %REQ(x-tenant)%`.'),
    onMissing: z
      .enum(['SharedBucket', 'Skip', 'Deny'])
      .default('SharedBucket')
      .describe('Requests without the value share one bucket, are not limited, or get 400.'),
  })
  .meta(
    rules({
      rule: `${SOURCES.map((source) => `(has(self.${source}) ? 1 : 0)`).join(' + ')} == 1`,
      message: `needs exactly one of ${SOURCES.join(', ')}`,
    }),
  );

const limit = z
  .object({
    tokens: quantity.optional().describe('Tokens per period, such as `100` or `10Gi`. With 0, only credit is spent.'),
    per: duration
      .meta(rules({ rule: "self.matches('[1-9]')", message: 'must be longer than zero' }))
      .optional()
      .describe('Refill continuously over this period, such as `1m` or `24h`.'),
    burst: positiveQuantity.optional().describe("With `per`, the bucket's capacity. Default: `tokens`."),
    resets: z
      .enum(['Hour', 'Day', 'Week', 'Month'])
      .optional()
      .describe('Instead of `per`, refill when this period starts, in UTC. Weeks start on Monday.'),
    concurrent: z.int().min(1).max(1_000_000).optional().describe('Instead of `tokens`, the most requests in flight.'),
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
    entries: values.optional().describe('Entry values to match. An address may be a CIDR range.'),
    claims: values.optional().describe("The caller's claims to match."),
    limit: limit.describe('Their limit.'),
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
      name: objectName.describe("A Service in the policy's namespace."),
      port: z.int().min(1).max(65_535).describe('Its port.'),
    })
    .describe('The receiver.'),
  path: z
    .string()
    .max(1024)
    .regex(/^\/[!-"$-~]*$/)
    .default('/')
    .describe('The path to post to.'),
  interval: duration
    .meta(rules({ rule: "self.matches('[1-9]')", message: 'must be longer than zero' }))
    .default('1m')
    .describe('How often to send, from `1s` to `24h`.'),
});

const ledger = z
  .object({
    keepDays: z.int().min(1).max(400).default(100).describe('How many past days to keep.'),
    alertAt: z
      .array(z.int().min(1).max(1000))
      .max(8)
      .optional()
      .describe('Percentages of the limit that send an alert.'),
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
        model: z.string().min(1).max(256).describe("A model's name. `*` matches any text."),
        input: price.describe('Per input token. Prices may be fractions.'),
        cachedInput: price.optional().describe("Per token read from the provider's cache. Default: `input`."),
        cacheWrite: price.optional().describe("Per token written to the provider's cache. Default: `input`."),
        cacheWrite1h: price.optional().describe('Per token cached for an hour. Default: twice `input`.'),
        output: price.describe('Per output token, reasoning included.'),
        tiers: z
          .record(z.string(), z.number().min(0).max(1000))
          .meta({ maxProperties: 16 })
          .optional()
          .describe('Price multipliers by tier, such as `priority`.'),
      }),
    )
    .max(256)
    .optional()
    .describe('Prices by model. Default: every token costs 1.'),
  defaultOutputLimit: z
    .int()
    .min(1)
    .max(MAX_COST)
    .optional()
    .describe('The output reserved for a call that states no limit. Default: 1,024, or 4,096 under `Stop`.'),
});

const hitsAddend = z
  .object({
    number: z.int().min(0).max(MAX_COST).optional().describe('A fixed cost.'),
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
      .describe('One operator that gives the cost, such as `%BYTES_SENT%`.'),
    llm: llm.optional().describe('Charge LLM calls their input and output tokens.'),
    reserve: cost
      .optional()
      .describe('Taken up front for a cost known at the end. Default: 0, or an estimate for `llm`.'),
    fallback: cost
      .optional()
      .describe('The cost when `format` gives no number. Default: the larger of 1 and `reserve`.'),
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
    matches: matches.describe('The requests to limit. Default: all.'),
    entries: z
      .array(entry)
      .max(MAX_ENTRIES)
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['key'] })
      .default([])
      .describe("The bucket's key. If empty, all requests share one bucket."),
    limit: limit.describe("Each bucket's size and refill."),
    overrides: z.array(override).max(256).default([]).describe('The first that matches replaces `limit`.'),
    identityNamespace: namespaceName.optional().describe("The namespace whose callers' claims are trusted."),
    ledger: ledger.optional().describe("Record each bucket's daily usage."),
    hitsAddend: hitsAddend.optional().describe("A request's cost. Default: one token."),
    onExhausted: z
      .enum(['Finish', 'Stop', 'Pace'])
      .optional()
      .describe(
        'At the limit, finish (the default), cut or throttle a body. For byte costs; `llm` takes the first two.',
      ),
    scope: z.enum(['Shared', 'Local']).default('Shared').describe('Count globally in Redis, or in each pod.'),
    onStoreFailure: z
      .enum(['Local', 'Allow', 'Deny'])
      .default('Local')
      .describe("While Redis is down, enforce each pod's share, fail open or fail closed."),
    refusalStatus: z
      .int()
      .min(400)
      .max(599)
      .optional()
      .describe('The status of requests refused on arrival. Default: 429.'),
    chargePerHop: z.boolean().default(false).describe('Charge a bucket again after each internal redirect.'),
    shadow: z.boolean().default(false).describe('Dry run: count and trace, but refuse nothing.'),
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
