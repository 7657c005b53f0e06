import type { RedisClient } from '../../../services/redis/connect.ts';
import { type BalanceStore, TopSpenders } from '../balances.ts';
import { type Spending, spentAt } from '../bucket.ts';
import { redisKey, redisKeyStart, slotsKey, slotsKeyStart } from '../keys.ts';
import { bucketIn, HOLDER_BYTES, readBalance, readHead, storedKeyOf } from './layout.ts';
import { keyPages, readBuckets, startingWith } from './scan.ts';

async function timeOf(client: RedisClient): Promise<number> {
  const [seconds, microseconds] = await client.time();
  return Number(seconds) * 1000 + Number(microseconds) / 1000;
}

async function slotsOf(client: RedisClient, id: string, keys: readonly string[]): Promise<Spending[]> {
  const names = keys.map((key) => [slotsKey(id, key)]);
  const [now, values] = await Promise.all([timeOf(client), readBuckets(client, names)]);
  return values.map(([value], i) => {
    let spent = 0;
    for (let at = 0; value && at + HOLDER_BYTES <= value.length; at += HOLDER_BYTES)
      if (value.readDoubleLE(at + 16) > now) spent += value.readDoubleLE(at + 8);
    return { key: keys[i] as string, spent };
  });
}

async function tokensOf(client: RedisClient, id: string, keys: readonly string[]): Promise<Spending[]> {
  const names = keys.map((key) => [redisKey(id, key), storedKeyOf('record', id, key)]);
  const [now, values] = await Promise.all([timeOf(client), readBuckets(client, names)]);
  return values.map(([value, record], i) => {
    const balance = readBalance(value);
    const { credit = 0, drawn = 0, burst } = record ? readHead(record) : {};
    const written = balance && { rate: balance.rate, burst, drawn, written: { at: balance.at, now } };
    return { key: keys[i] as string, spent: spentAt(balance, now), credit, ...written };
  });
}

export function balancesIn(client: RedisClient): BalanceStore {
  return {
    async spending(id, ofSlots, key) {
      const read = ofSlots ? slotsOf : tokensOf;
      if (key !== undefined) return read(client, id, [key]);
      const top = new TopSpenders();
      for await (const names of keyPages(client, startingWith(ofSlots ? slotsKeyStart(id) : redisKeyStart(id))))
        for (const spending of await read(client, id, names.map(bucketIn))) top.add(spending);
      return top.list();
    },
    async reset(id, key) {
      await client.del(redisKey(id, key));
    },
  };
}
