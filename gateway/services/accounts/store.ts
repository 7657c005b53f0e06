/**
 * A namespace's accounts in Redis, under `hopgate:accounts:v1:{NAMESPACE}:`, and so in one slot of a Cluster:
 *
 *   accounts  hash        each account's name, and the `Account` as JSON
 *   names     sorted set  the same names, for listing in order
 *   keys      hash        each key's id, and its account's name
 *   signers   hash        see key.ts
 *   changes   stream      for each of the latest changes, the ids of the keys that pods must look up again
 */
import type { RedisClient } from '../redis/connect.ts';
import { keyIdOf, newSigner, type Signers } from './key.ts';

export const MAX_ACCOUNTS = 1_000_000;
/** How often each process asks what has changed. */
export const POLL_MS = 1000;
const MAX_SIGNERS = 256;
/** A pod that has missed more changes than this looks up all of its cached keys again. */
const KEPT_CHANGES = 1000;

/** Times are epoch milliseconds. */
export interface Account {
  claims: Record<string, string>;
  suspended?: boolean;
  created: number;
  keys: { digest: string; created: number; expires?: number }[];
}

export type NamedAccount = Account & { name: string };

/** `changed`: the account is no longer as it was read. `taken`: another account has one of the keys. */
export type WriteOutcome = 'written' | 'changed' | 'taken' | 'full';

export interface AccountChanges {
  /** The stream position to pass next time. */
  position: string | undefined;
  /** Undefined where the changes are unknown: there were too many, or Redis has lost or rolled back its data. */
  keyIds: string[] | undefined;
}

const WRITE = `
local name, before, after, oldIds, newIds = unpack(ARGV)
if (redis.call('HGET', KEYS[1], name) or '') ~= before then return 'changed' end
if before == '' and redis.call('HLEN', KEYS[1]) >= ${MAX_ACCOUNTS} then return 'full' end
for id in newIds:gmatch('%S+') do
  if (redis.call('HGET', KEYS[3], id) or name) ~= name then return 'taken' end
end
-- A full Redis refuses only a script's first write. Deleting first lets a key be revoked even then.
for id in oldIds:gmatch('%S+') do redis.call('HDEL', KEYS[3], id) end
for id in newIds:gmatch('%S+') do redis.call('HSET', KEYS[3], id, name) end
if after == '' then
  redis.call('HDEL', KEYS[1], name)
  redis.call('ZREM', KEYS[2], name)
else
  redis.call('HSET', KEYS[1], name, after)
  redis.call('ZADD', KEYS[2], 0, name)
end
if oldIds .. newIds ~= '' then
  redis.call('XADD', KEYS[4], 'MAXLEN', '~', ${KEPT_CHANGES}, '*', 'keys', oldIds .. ' ' .. newIds)
end
return 'written'`;

const FIND_BY_KEY = `
local name = redis.call('HGET', KEYS[2], ARGV[1])
return name and {name, redis.call('HGET', KEYS[1], name)}`;

const ADD_SIGNER = `
if redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[3]) then return 0 end
return redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])`;

function keyIdsOf(account: Account | undefined): string {
  return (account?.keys ?? []).map(({ digest }) => keyIdOf(digest)).join(' ');
}

/** Its methods reject where Redis fails. */
export class AccountStore {
  readonly #redis: RedisClient;
  readonly #prefix: string;

  constructor(redis: RedisClient, namespace: string) {
    this.#redis = redis;
    this.#prefix = `hopgate:accounts:v1:{${namespace}}:`;
  }

  async get(name: string): Promise<Account | undefined> {
    const text = await this.#redis.hget(`${this.#prefix}accounts`, name);
    return text === null ? undefined : JSON.parse(text);
  }

  async findByKey(id: string): Promise<NamedAccount | undefined> {
    const found = (await this.#run(FIND_BY_KEY, ['accounts', 'keys'], id)) as [string, string] | null;
    return found === null ? undefined : { ...JSON.parse(found[1]), name: found[0] };
  }

  /** In the order of their names. `last` is where the next page begins, unless this is the last one. */
  async list(after: string | undefined, limit: number): Promise<{ accounts: NamedAccount[]; last?: string }> {
    const from = after === undefined ? '-' : `(${after}`;
    const names = await this.#redis.zrangebylex(`${this.#prefix}names`, from, '+', 'LIMIT', 0, limit);
    const texts = names.length === 0 ? [] : await this.#redis.hmget(`${this.#prefix}accounts`, ...names);
    const accounts = texts.flatMap((text, i) => (text === null ? [] : { name: names[i], ...JSON.parse(text) }));
    return { accounts, last: names.length === limit ? names.at(-1) : undefined };
  }

  /** Compare-and-set: writes `after` if the account still equals `before`. Undefined stands for no account. */
  async write(name: string, before: Account | undefined, after: Account | undefined): Promise<WriteOutcome> {
    const texts = [before, after].map((account) => JSON.stringify(account) ?? '');
    const parts = ['accounts', 'names', 'keys', 'changes'];
    return (await this.#run(WRITE, parts, name, ...texts, keyIdsOf(before), keyIdsOf(after))) as WriteOutcome;
  }

  signers(): Promise<Signers> {
    return this.#redis.hgetall(`${this.#prefix}signers`);
  }

  /** Pods call this too, so that each knows the signer before it has signed anything. */
  async ensureSigner(): Promise<Signers> {
    const signers = await this.signers();
    if (Object.keys(signers).length > 0) return signers;
    await this.#run(ADD_SIGNER, ['signers'], ...newSigner(), '1');
    return this.signers();
  }

  /** False where that id is taken, or there is no room. */
  async addSigner(id: string, secret: string): Promise<boolean> {
    return (await this.#run(ADD_SIGNER, ['signers'], id, secret, String(MAX_SIGNERS))) === 1;
  }

  async changesSince(position: string | undefined): Promise<AccountChanges> {
    const stream = `${this.#prefix}changes`;
    const entries = await this.#redis.xrevrange(stream, '+', position ?? '-', 'COUNT', KEPT_CHANGES);
    // The range includes the last change seen, which proves that there is no gap.
    const isWhole = entries.at(-1)?.[0] === position;
    const keyIds = entries.slice(0, -1).flatMap(([, fields]) => fields[1]?.match(/\S+/g) ?? []);
    return { position: entries[0]?.[0], keyIds: isWhole ? keyIds : undefined };
  }

  #run(script: string, parts: string[], ...values: string[]): Promise<unknown> {
    return this.#redis.eval(script, parts.length, ...parts.map((part) => this.#prefix + part), ...values);
  }
}
