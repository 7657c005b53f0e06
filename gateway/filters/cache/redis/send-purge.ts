// Carries out a purge in Redis and logs its notice. Both ways give the number of objects that they covered.
import { blocksIn } from '../blocks/body.ts';
import { expireBlocks } from './blocks.ts';
import { labelPrefixes, STALE_MARK } from './labels.ts';
import type { RedisLink } from './link.ts';
import type { Notice } from './purge-log.ts';
import { bodyKey, INDEX_KEYS, READER_LEASE_MS } from './scripts.ts';

/** The body of an object that is no longer listed lingers for those who are reading it. */
export async function letExpire(redis: RedisLink, id: string): Promise<void> {
  if (blocksIn(id) === undefined) await redis.client.pexpire(bodyKey(id), READER_LEASE_MS);
  else await expireBlocks(redis, id, 'most', READER_LEASE_MS);
}

function logArguments(notice: Notice): string[] {
  return [JSON.stringify(notice), notice.once ? notice.id : ''];
}

export async function sendHard(redis: RedisLink, notice: Notice): Promise<number> {
  const args = [...logArguments(notice), ...labelPrefixes(notice.purge)];
  let removed = 0;
  for (;;) {
    const [done, ...ids] = await redis.run<[number, ...string[]]>('purge', INDEX_KEYS, ...args);
    removed += ids.length;
    for (const id of ids) letExpire(redis, id.replace(STALE_MARK, '')).catch(() => {});
    if (done === 1) return removed;
  }
}

export async function sendSoft(redis: RedisLink, notice: Notice): Promise<number> {
  const marked = await markAll(redis, notice, notice.once ? notice.id : '');
  if (marked === undefined) return 0;
  await redis.run('purge', INDEX_KEYS, ...logArguments(notice));
  // An older fetch may have been listed after the first pass, and have read the log before the notice was in it.
  return marked + ((await markAll(redis, notice, '')) ?? 0);
}

/** Undefined for an order that another process has carried out. */
async function markAll(redis: RedisLink, { purge }: Notice, order: string): Promise<number | undefined> {
  let marked = 0;
  for (const prefix of labelPrefixes(purge)) {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const [count, last]: [number, string?] = await redis.run('markStale', INDEX_KEYS, order, prefix, after);
      if (count < 0) return undefined;
      marked += count;
      after = last;
    }
  }
  return marked;
}
