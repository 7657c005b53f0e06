// Carries out a purge in Redis, and logs its notice.
import type { Notice } from '../../purge.ts';
import { blockCount } from '../../storage/block.ts';
import { mostBlocksOf } from '../../storage/body.ts';
import { labelPrefixes, STALE_MARK } from './labels.ts';
import { type CacheRedis, MAX_SHARE_BYTES } from './link.ts';
import { blockKey, INDEX_KEYS } from './scripts.ts';

/** The blocks of an object that is no longer listed last this long, for those who are reading them. */
const LINGER_MS = 120_000;

export function blockKeys(id: string, from: number, to: number): string[] {
  const count = Math.min(to, blockCount(MAX_SHARE_BYTES)) - from;
  return Array.from({ length: count }, (_, index) => blockKey(id, from + index));
}

/** Makes the blocks of an object last at least, or at most, that long. */
export async function expireBlocks(redis: CacheRedis, id: string, bound: 'least' | 'most', ms: number): Promise<void> {
  const keys = blockKeys(id, 0, mostBlocksOf(id) ?? 0);
  if (keys.length > 0) await redis.run('expireBlocks', keys, bound, ms);
}

export async function unlist(redis: CacheRedis, id: string): Promise<void> {
  await redis.run('unregister', INDEX_KEYS, id);
  await expireBlocks(redis, id, 'most', LINGER_MS);
}

/** Gives the ids of the bodies that it covered. */
export async function carryOut(redis: CacheRedis, notice: Notice): Promise<string[]> {
  const order = notice.once ? notice.id : '';
  const logged = [JSON.stringify(notice), order];
  if (notice.purge.soft) {
    const marked = await markAll(redis, notice, order);
    if (marked === undefined) return [];
    await redis.run('purge', INDEX_KEYS, ...logged);
    // An older fetch may have been listed after the first pass, and have read the log before the notice was in it.
    return marked.concat((await markAll(redis, notice, '')) ?? []);
  }
  const removed: string[] = [];
  for (let done = 0; done === 0; ) {
    const reply = await redis.run<[number, ...string[]]>(
      'purge',
      INDEX_KEYS,
      ...logged,
      ...labelPrefixes(notice.purge),
    );
    const ids = (reply.slice(1) as string[]).map((id) => id.replace(STALE_MARK, ''));
    for (const id of ids) expireBlocks(redis, id, 'most', LINGER_MS).catch(() => {});
    removed.push(...ids);
    [done] = reply;
  }
  return removed;
}

/** For a notice that has been carried out, and was lost with the log. */
export async function logAgain(redis: CacheRedis, notice: Notice): Promise<string[]> {
  await redis.run('purge', INDEX_KEYS, JSON.stringify(notice), '');
  return [];
}

/** Undefined for an order that another process has carried out. */
async function markAll(redis: CacheRedis, { purge }: Notice, order: string): Promise<string[] | undefined> {
  const marked: string[] = [];
  for (const prefix of labelPrefixes(purge)) {
    for (let after: string | undefined = ''; after !== undefined; ) {
      const reply: [string[], string?] | null = await redis.run('markStale', INDEX_KEYS, order, prefix, after);
      if (reply === null) return undefined;
      marked.push(...reply[0]);
      after = reply[1];
    }
  }
  return marked;
}
