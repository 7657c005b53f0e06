// A namespace's balances, credit, ledger and unsent events as JSON, for a backup. A restored record is read by the script
// that serves every tenant, so each is checked whole and encoded afresh.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { RedisClient } from '../../../services/redis/connect.ts';
import { luaScript } from '../../../services/redis/script.ts';
import { DAY_MS } from '../calendar.ts';
import { BUCKET_KEY, KEY_PREFIX, redisKey } from '../keys.ts';
import { UsageError } from '../usage.ts';
import { CREDIT_ID, creditKey, MAX_CREDIT } from './credit.ts';
import {
  bucketIn,
  CENTURY_MS,
  LUA_RECORDS,
  MAX_UNSENT_EVENTS,
  RECORDS_PREFIX,
  readBalance,
  readDays,
  readEvents,
  readHead,
  storedKeyOf,
  writeBalance,
  writeEvents,
  writeRecord,
} from './layout.ts';
import { byCommand, keyPage, readBuckets } from './scan.ts';

const LONGEST_PERIOD_MS = 32 * DAY_MS;

const amount = z.number().min(-1e24).max(1e24);
const count = amount.min(0);
const time = z.number().min(0).max(8e15);
const names = {
  version: z.literal(1),
  policy: z.string().regex(/^[\w.-]+\/[\w.-]+$/),
  key: z.string().regex(BUCKET_KEY),
};

export const dumped = z.discriminatedUnion('type', [
  z.strictObject({
    ...names,
    type: z.literal('bucket'),
    balance: z.strictObject({ spent: count, at: time, rate: count }).optional(),
    record: z
      .strictObject({
        credit: amount,
        drawn: count,
        keepUntil: time,
        alertPeriod: time,
        alerted: count,
        burst: count,
        days: z.array(z.strictObject({ day: z.int().min(0).max(0xffff), total: amount, sent: amount })).max(1000),
      })
      .optional(),
    events: z
      .array(z.strictObject({ percent: count, period: time, amount, at: time, time }))
      .max(2 * MAX_UNSENT_EVENTS)
      .optional(),
  }),
  z.strictObject({
    ...names,
    type: z.literal('credit'),
    id: z.string().regex(CREDIT_ID),
    amount: z.int().min(1).max(MAX_CREDIT),
  }),
]);

export type DumpedRecord = z.output<typeof dumped>;

/** After the prefix: a balance, a record or a credit's id, of a descriptor in any namespace. */
const STORED = new RegExp(
  `^(?:${KEY_PREFIX}|${RECORDS_PREFIX}(record|credit):)(([^:/]+)/[^:]+):\\{[^}]+\\}(?::(.+))?$`,
);

function keysOf(policy: string, key: string): string[] {
  return [redisKey(policy, key), storedKeyOf('record', policy, key), storedKeyOf('outbox', policy, key)];
}

function recordIn(value: Buffer): Extract<DumpedRecord, { type: 'bucket' }>['record'] {
  const { credit, drawn, keepUntil, alertPeriod, alerted, burst } = readHead(value);
  return { credit, drawn, keepUntil, alertPeriod, alerted, burst, days: readDays(value) };
}

/** Each as it is in Redis now. */
async function readRecords(
  client: RedisClient,
  wanted: readonly DumpedRecord[],
): Promise<(DumpedRecord | undefined)[]> {
  const keys = wanted.map((each) =>
    each.type === 'credit' ? [creditKey(each.policy, each.key, each.id)] : keysOf(each.policy, each.key),
  );
  const values = await readBuckets(client, keys);
  return wanted.map((each, i) => {
    const [value, record, outbox] = values[i] ?? [];
    if (!value && !record) return undefined;
    if (each.type === 'credit') return { ...each, amount: Number(value) };
    const { version, policy, key, type } = each;
    const balance = readBalance(value);
    const parts = { ...(balance && { balance }), ...(record && { record: recordIn(record) }) };
    return { version, policy, key, type, ...parts, ...(outbox && { events: readEvents(outbox) }) };
  });
}

export async function dumpPage(
  client: RedisClient,
  namespace: string,
  cursor?: string,
): Promise<{ records: DumpedRecord[]; cursor?: string }> {
  const { names, ...next } = await keyPage(client, `hopgate:rl:v[12]*:${namespace}/*`, cursor);
  const found = names.flatMap((name) => {
    const [, kind, policy = '', owner, id = ''] = STORED.exec(name) ?? [];
    const bucket = { version: 1, policy, key: bucketIn(name), type: 'bucket' } as const;
    const wanted: DumpedRecord = kind === 'credit' ? { ...bucket, type: 'credit', id, amount: 0 } : bucket;
    return owner === namespace ? { isBalance: kind === undefined, wanted } : [];
  });
  const read = await readRecords(
    client,
    found.map(({ wanted }) => wanted),
  );
  // A bucket with both a balance and a record has two keys in the scan, and is dumped once.
  const records = read.flatMap((each, i) => (!each || (found[i]?.isBalance && 'record' in each) ? [] : each));
  return { records, ...next };
}

/**
 * Arguments: whether to replace; then for each record its number of keys, and for each key a TTL and a value. With no
 * TTL, the key is deleted. It returns, for each record, whether it was left alone.
 */
const write = luaScript(`${LUA_RECORDS}
local kept, first, at = {}, 1, 2
while ARGV[at] do
  local last, exists = first + ARGV[at] - 1, false
  for i = first, last do exists = exists or (ARGV[1] == '0' and values[i]) end
  for i = first, last do
    local life, value = tonumber(ARGV[at + 1]), ARGV[at + 2]
    if not exists then
      if life then put(i, life, value) else call('DEL', KEYS[i]) end
    end
    at = at + 2
  end
  kept[#kept + 1], first, at = exists and 1 or 0, last + 1, at + 1
end
return kept
`);

type Write = [key: string, life: number | undefined, value: Buffer | string | undefined];

function writesOf(dump: DumpedRecord): Write[] {
  const { policy, key } = dump;
  if (dump.type === 'credit') return [[creditKey(policy, key, dump.id), CENTURY_MS, String(dump.amount)]];
  const { balance, record, events } = dump;
  const now = Date.now();
  const life = balance?.rate ? balance.spent / balance.rate : LONGEST_PERIOD_MS;
  const recordLife = record?.credit || record?.drawn ? CENTURY_MS : Math.max(life, (record?.keepUntil ?? 0) - now);
  const days = record?.days.toSorted((a, b) => b.day - a.day) ?? [];
  const [balanceKey = '', recordKey = '', outboxKey = ''] = keysOf(policy, key);
  return [
    [balanceKey, balance && life, balance && writeBalance(balance)],
    // `born` is now, so that requests in flight, which were not charged to the restored balance, get no refund from it.
    [recordKey, record && recordLife, record && writeRecord({ ...record, born: now }, days)],
    [outboxKey, events && recordLife, events && writeEvents(events)],
  ];
}

/**
 * Nothing is written unless every record is sound and of that namespace. Unless `replace`, a bucket that exists is left
 * alone, and is counted in `kept` if it differs.
 */
export async function restore(
  client: RedisClient,
  namespace: string,
  records: readonly unknown[],
  replace: boolean,
): Promise<{ kept: number }> {
  const checked = records.map((record, i) => {
    const { data, error } = dumped.safeParse(record);
    const [issue] = error?.issues ?? [];
    if (data === undefined)
      throw new UsageError(`Record ${i + 1} is invalid: ${issue?.path.join('.')}: ${issue?.message}`);
    if (!data.policy.startsWith(`${namespace}/`))
      throw new UsageError(`Record ${i + 1} is for ${data.policy}, which is not in the namespace ${namespace}`);
    return data;
  });
  const left = await byCommand(client, checked, async (some) => {
    const writes = some.map(writesOf);
    const args = writes.flatMap((keys) => [
      String(keys.length),
      ...keys.flatMap(([, life, value]) => [String(life ?? ''), value ?? '']),
    ]);
    const kept = (await write(
      client,
      writes.flat().map(([key]) => key),
      replace ? '1' : '0',
      ...args,
    )) as number[];
    return some.filter((_, i) => kept[i] === 1);
  });
  const present = await readRecords(client, left);
  return { kept: left.filter((record, i) => !isDeepStrictEqual(record, present[i])).length };
}
