import type { Redis } from 'ioredis';
import { isCluster, type RedisClient } from '../../../services/redis/connect.ts';
import { type Spending, spentAt } from '../bucket.ts';
import { redisKeyFrom, redisKeyStart, slotsKeyStart } from '../keys.ts';
import { TopSpenders } from './balances.ts';
import { VALUE_BYTES } from './scripts.ts';

/** Keeps each step short, as Redis serves nobody else meanwhile. */
const KEYS_PER_STEP = 500;

function tokensIn(value: Buffer, now: number): Omit<Spending, 'key'> {
  if (value.length !== VALUE_BYTES) return { spent: 0 };
  const balance = { spent: value.readDoubleLE(0), at: value.readDoubleLE(8), rate: value.readDoubleLE(16) };
  return { spent: spentAt(balance, now), rate: balance.rate };
}

function slotsIn(value: Buffer, now: number): Omit<Spending, 'key'> {
  let spent = 0;
  for (let at = 0; at + VALUE_BYTES <= value.length; at += VALUE_BYTES) {
    if (value.readDoubleLE(at + 16) > now) spent += value.readDoubleLE(at + 8);
  }
  return { spent };
}

async function* keysStarting(client: RedisClient, start: string): AsyncGenerator<string[]> {
  const match = `${start.replace(/[\\*?[\]]/g, '\\$&')}*`;
  for (const server of isCluster(client) ? client.nodes('master') : [client as Redis]) {
    yield* server.scanStream({ match, count: KEYS_PER_STEP });
  }
}

/** As `Balances.spending`. */
export async function spendingInRedis(
  client: RedisClient,
  id: string,
  ofSlots: boolean,
  key?: string,
): Promise<Spending[]> {
  const start = ofSlots ? slotsKeyStart(id) : redisKeyStart(id);
  const top = new TopSpenders();
  for await (const names of key === undefined ? keysStarting(client, start) : [[redisKeyFrom(start, key)]]) {
    if (names.length === 0) continue;
    // One command cannot span a cluster's slots.
    const reads = (isCluster(client) ? names.map((name) => [name]) : [names]).map((some) => client.mgetBuffer(some));
    const [[seconds, microseconds], ...values] = await Promise.all([client.time(), ...reads]);
    const now = Number(seconds) * 1000 + Number(microseconds) / 1000;
    for (const [i, value] of values.flat().entries()) {
      if (value !== null)
        top.add({ key: (names[i] as string).slice(start.length, -1), ...(ofSlots ? slotsIn : tokensIn)(value, now) });
    }
  }
  return top.list();
}
