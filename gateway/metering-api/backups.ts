// All of a namespace's records, page by page: its signers, its accounts, and then its buckets.
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { dumped, dumpPage, restore } from '../filters/rate-limit/records/index.ts';
import { AccountStore, POLL_MS } from '../services/accounts/store.ts';
import type { RedisClient } from '../services/redis/connect.ts';
import { accountName, claims, MAX_KEYS, update } from './accounts.ts';
import { type ApiOperation, inNamespace, MeteringError, nextPage, operation } from './operation.ts';
import { requireLasting } from './redis.ts';

const ACCOUNTS_IN_A_PAGE = 500;

const time = z.int().min(0).max(8.64e15);
const signer = z.strictObject({ id: z.string().regex(/^[\w-]{4}$/), secret: z.string().regex(/^[\w-]{32}$/) });
const key = z.strictObject({ digest: z.string().regex(/^[0-9a-f]{64}$/), created: time, expires: time.optional() });
const account = z.strictObject({
  name: accountName,
  claims,
  suspended: z.boolean().optional(),
  created: time,
  keys: z.array(key).max(MAX_KEYS),
});
const record = z
  .strictObject({ signer, account, bucket: dumped })
  .partial()
  .refine((fields) => Object.keys(fields).length === 1, 'must have one of signer, account and bucket');
type BackupRecord = z.infer<typeof record>;

const page = z.strictObject({ records: z.array(record), continue: nextPage });

async function pageAt(redis: RedisClient, namespace: string, position = 'accounts:'): Promise<z.infer<typeof page>> {
  const [, part, after] = /^(accounts|buckets):(.+)?$/s.exec(position) ?? [];
  if (part === undefined) throw new MeteringError(400, 'continue: must be that of the page before');
  if (part === 'buckets') {
    const { records, cursor } = await dumpPage(redis, namespace, after);
    return { records: records.map((bucket) => ({ bucket })), continue: cursor && `buckets:${cursor}` };
  }
  const store = new AccountStore(redis, namespace);
  const { accounts, last } = await store.list(after, ACCOUNTS_IN_A_PAGE);
  // With the last accounts, as a namespace's first signer can be made while the export runs.
  const signers = last === undefined ? Object.entries(await store.signers()) : [];
  return {
    records: [
      ...accounts.map((account) => ({ account })),
      ...signers.map(([id, secret]) => ({ signer: { id, secret } })),
    ],
    continue: last === undefined ? 'buckets:' : `accounts:${last}`,
  };
}

/** Returns how many accounts were skipped because a different version exists. */
async function restoreAccounts(store: AccountStore, records: BackupRecord[], replace: boolean): Promise<number> {
  let kept = 0;
  const restoring = records.map(async (record) => {
    if (record.account === undefined) return;
    const { name, ...account } = record.account;
    const stored = await update(store, name, (before) => (replace ? account : (before ?? account)));
    if (!isDeepStrictEqual(stored, account)) kept++;
  });
  await Promise.all(restoring);
  return kept;
}

async function restoreSigners(store: AccountStore, records: BackupRecord[]): Promise<void> {
  let isNew = false;
  for (const { id, secret } of records.flatMap((record) => record.signer ?? [])) {
    if (await store.addSigner(id, secret)) isNew = true;
    else if ((await store.signers())[id] !== secret)
      throw new MeteringError(422, `There is no room for the signer ${id}`);
  }
  // Pods reject the restored keys until they have polled for the new signer.
  if (isNew) await sleep(2 * POLL_MS);
}

const exportPage = operation({
  id: 'exportRecords',
  summary: "Read a page of the namespace's accounts, balances, credit and ledger",
  method: 'get',
  path: 'backups',
  parameters: inNamespace.extend({ continue: nextPage }),
  answer: page,
  run: (host, scope) => host.withRedis(scope, (redis) => pageAt(redis, scope.namespace, scope.continue)),
});

const importPage = operation({
  id: 'importRecords',
  summary: 'Restore exported records. The call can be repeated',
  method: 'post',
  path: 'backups',
  parameters: inNamespace,
  body: z.strictObject({
    records: z.array(record).max(1000),
    replace: z.boolean().default(false).describe('Whether a record that exists is overwritten.'),
    dryRun: z.boolean().default(false).describe('Check the records, and store nothing.'),
  }),
  maxBodyBytes: 3 * 2 ** 20,
  answer: z.strictObject({ kept: z.int().describe('How many were left out because another version exists.') }),
  run: (host, scope, { records, replace, dryRun }) =>
    host.withRedis(scope, async (redis) => {
      await requireLasting(redis);
      const store = new AccountStore(redis, scope.namespace);
      const buckets = records.flatMap((record) => record.bucket ?? []);
      const foreign = buckets.find(({ policy }) => !policy.startsWith(`${scope.namespace}/`));
      if (foreign) throw new MeteringError(400, `${foreign.policy} is not in the namespace ${scope.namespace}`);
      if (dryRun) return { kept: 0 };
      const { kept } = await restore(redis, scope.namespace, buckets, replace);
      await restoreSigners(store, records);
      return { kept: kept + (await restoreAccounts(store, records, replace)) };
    }),
});

export const BACKUP_OPERATIONS: ApiOperation[] = [exportPage, importPage];
