// A RateLimitDescriptor's buckets: what is left in each, its credit, and what the ledger says that it was charged.
import { z } from 'zod';
import type { RateLimitPolicy, UsageQuery } from '../config.ts';
import { addCredit, CreditConflict, ledgerPage } from '../filters/rate-limit/records/index.ts';
import { AccountStore } from '../services/accounts/store.ts';
import {
  type ApiOperation,
  type Balances,
  type Host,
  inNamespace,
  MeteringError,
  nextPage,
  operation,
} from './operation.ts';
import { requireLasting } from './redis.ts';

const ofPolicy = inNamespace.extend({
  policy: z
    .string()
    .regex(/^[a-z0-9][a-z0-9.-]{0,252}$/, 'must be the name of a RateLimitDescriptor')
    .describe("The RateLimitDescriptor's name."),
});
type Target = z.infer<typeof ofPolicy>;

const bucketFields = {
  entries: z
    .record(z.string().max(253), z.string().max(8192))
    .optional()
    .describe("Each entry's value, as a client sends it."),
  key: z
    .string()
    .regex(/^[^\s{}]{1,512}$/, 'must be a key from a listing')
    .optional()
    .describe("A bucket's key from a listing, in place of `entries`."),
};
type Bucket = Pick<UsageQuery, 'entries' | 'key'>;
const oneWay = [({ entries, key }: Bucket) => !entries || !key, 'Send "entries" or "key", not both'] as const;

const entries = z
  .record(z.string(), z.string().nullable())
  .describe(
    'Null where requests had no value. Where the key is a digest, as for a credential, each value is that digest.',
  );
const balances = z.strictObject({
  buckets: z.array(
    z.strictObject({
      pod: z.string().optional().describe('Where each pod has buckets of its own.'),
      gateway: z.string().optional().describe('Where Gateways use more than one Redis.'),
      key: z.string(),
      entries,
      limit: z.number().nullable(),
      remaining: z.number().nullable(),
      spent: z.number(),
      credit: z.number().optional(),
    }),
  ),
  failures: z.array(z.string()).describe("Why some pods' buckets are missing."),
});

function idOf({ namespace, policy }: Target): string {
  return `${namespace}/${policy}`;
}

/** An override may go by a claim that only the bucket's account has. */
async function claimsBehind(host: Host, target: Target, bucket: Bucket): Promise<UsageQuery['claims']> {
  const { entries, overrides } = host.policy(idOf(target));
  const entry = entries.find(({ source }) => source.type === 'claim' && source.name === 'sub');
  const name = entry && bucket.entries?.[entry.key];
  if (name === undefined || overrides.every(({ claims }) => claims === undefined)) return undefined;
  const account = await host
    .withRedis(target, (redis) => new AccountStore(redis, target.namespace).get(name))
    // The balance is still shown if accounts cannot be read.
    .catch(() => undefined);
  return account && { ...account.claims, sub: name };
}

async function usage(host: Host, target: Target, query: Bucket & { reset?: true }): Promise<Balances> {
  const claims = await claimsBehind(host, target, query);
  return host.usage({ policy: idOf(target), ...query, claims }, target.gateway);
}

const top = operation({
  id: 'listBalances',
  summary: 'List the 100 buckets that have spent most',
  method: 'get',
  path: 'balances/{policy}',
  parameters: ofPolicy,
  answer: balances,
  run: (host, target) => usage(host, target, {}),
});

const lookup = operation({
  id: 'lookUpBalance',
  summary: 'Show one bucket. It is a POST because a value may be a credential, which must stay out of URLs',
  method: 'post',
  path: 'balances/{policy}/lookup',
  parameters: ofPolicy,
  body: z.strictObject(bucketFields).refine(...oneWay),
  answer: balances,
  run: usage,
});

const reset = operation({
  id: 'resetBalance',
  summary: 'Refill one bucket. Its credit and its ledger stay as they are',
  method: 'post',
  path: 'balances/{policy}/reset',
  parameters: ofPolicy,
  body: z.strictObject(bucketFields).refine(...oneWay),
  answer: balances,
  run: (host, target, bucket) => usage(host, target, { ...bucket, reset: true }),
});

const credit = operation({
  id: 'addCredit',
  summary: 'Add credit to one bucket, once for each id, so that the call can be repeated',
  method: 'post',
  path: 'balances/{policy}/credit',
  parameters: ofPolicy,
  body: z
    .strictObject({
      ...bucketFields,
      amount: z.int().min(1).describe("In the descriptor's tokens."),
      id: z
        .string()
        .min(1)
        .max(128)
        .describe("Such as a payment's. With another amount than before, the answer is 409."),
    })
    .refine(...oneWay),
  answer: balances.extend({ added: z.boolean().describe('False where that id had been added before.') }),
  async run(host, target, { amount, id, ...bucket }) {
    const policy = host.policy(idOf(target));
    await host.withRedis(target, requireLasting);
    const { added } = await host
      .withRedis(target, (redis) => addCredit(redis, policy, bucket, amount, id))
      .catch((error) =>
        Promise.reject(error instanceof CreditConflict ? new MeteringError(409, error.message) : error),
      );
    return { added, ...(await usage(host, target, bucket)) };
  },
});

const ledgerAnswer = z.strictObject({
  buckets: z.array(z.strictObject({ key: z.string(), entries, spent: z.number() })),
  unserved: z
    .string()
    .optional()
    .describe('Why the descriptor is not in force. Its ledger stays, with only `key` as an entry.'),
  continue: nextPage,
});
export type LedgerPage = z.infer<typeof ledgerAnswer>;

const ledger = operation({
  id: 'readLedger',
  summary: "Read what each bucket was charged. A page may be empty, and a bucket's key may come again on a later one",
  method: 'get',
  path: 'ledgers/{policy}',
  parameters: ofPolicy.extend({
    period: z
      .string()
      .regex(/^\d{4}-\d\d(-\d\d)?$/, 'must be a month or a day, as in 2026-12 or 2026-12-31')
      .describe('A month or a day, in UTC.'),
    continue: nextPage,
  }),
  answer: ledgerAnswer,
  async run(host, target) {
    const read = (policy: RateLimitPolicy | string) =>
      host.withRedis(target, (redis) => ledgerPage(redis, policy, target.period, target.continue));
    let policy: RateLimitPolicy;
    try {
      policy = host.policy(idOf(target));
    } catch (error) {
      const { buckets, cursor } = await read(idOf(target));
      const byKey = buckets.map((bucket) => ({ ...bucket, entries: { key: bucket.key } }));
      return { buckets: byKey, unserved: (error as Error).message, continue: cursor };
    }
    const { buckets, cursor } = await read(policy);
    return { buckets, continue: cursor };
  },
});

export const BALANCE_OPERATIONS: ApiOperation[] = [top, lookup, reset, credit, ledger];
