import type { RateLimitPolicy, UsageQuery } from '../../../config.ts';
import type { RedisClient } from '../../../services/redis/connect.ts';
import { luaScript } from '../../../services/redis/script.ts';
import { Descriptor } from '../descriptor.ts';
import { bucketAsked, limitsOf, UsageError } from '../usage.ts';
import { CENTURY_MS, LUA_RECORDS, storedKeyOf } from './layout.ts';

/** Well within the whole numbers that a double holds exactly. */
export const MAX_CREDIT = 1e15;
export const CREDIT_ID = /^[!-~]{1,128}$/;

/** The id has been used for another amount. */
export class CreditConflict extends UsageError {}

/** Keys: the record, and the id's. It answers with the amount that the id already has, or nil. */
const add = luaScript(`${LUA_RECORDS}
if values[2] then return values[2] end
local r = readRecord(values[1])
r.credit = r.credit + ARGV[1]
if r.credit > ${MAX_CREDIT} then return 'full' end
put(2, ${CENTURY_MS}, ARGV[1])
put(1, ${CENTURY_MS}, packHead(r) .. r.days)
return false
`);

export function creditKey(policy: string, key: string, id: string): string {
  return `${storedKeyOf('credit', policy, key)}:${id}`;
}

/** Adds to one bucket's credit, unless that bucket has had credit with this id. */
export async function addCredit(
  client: RedisClient,
  policy: RateLimitPolicy,
  bucket: Pick<UsageQuery, 'entries' | 'key'>,
  amount: number,
  id: string,
): Promise<{ added: boolean }> {
  if (policy.scope !== 'Shared') throw new UsageError(`${policy.id} has scope Local, and credit is kept in Redis`);
  if (!limitsOf(policy).some(({ resets }) => resets !== undefined))
    throw new UsageError(`${policy.id} has no limit with resets, so it would never spend credit`);
  if (!Number.isInteger(amount) || amount < 1 || amount > MAX_CREDIT)
    throw new UsageError(`Credit must be a whole number from 1 to ${MAX_CREDIT}`);
  if (!CREDIT_ID.test(id)) throw new UsageError("A credit's id must be 1 to 128 ASCII characters, with no space");
  const { key } = bucketAsked(new Descriptor(policy), bucket);
  if (key === undefined)
    throw new UsageError(`Name the bucket to credit, by its ${policy.entries.map((entry) => entry.key).join(', ')}`);

  const reply = await add(
    client,
    [storedKeyOf('record', policy.id, key), creditKey(policy.id, key, id)],
    String(amount),
  );
  if (reply === null) return { added: true };
  const earlier = String(reply);
  if (earlier === 'full') throw new UsageError(`A bucket holds at most ${MAX_CREDIT} of credit`);
  if (earlier !== String(amount)) throw new CreditConflict(`The id ${id} has already added ${earlier}, not ${amount}`);
  return { added: false };
}
