import { hash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { isCluster, type RedisClient } from '../../../services/redis/connect.ts';
import { UsageError } from '../usage.ts';

/** These keep each command short, as Redis serves nobody else meanwhile. */
const KEYS_PER_STEP = 1000;
const BUCKETS_PER_COMMAND = 200;
const KEYS_PER_PAGE = 1000;
const STEPS_PER_PAGE = 50;

export interface KeyPage {
  names: string[];
  /** Unset on the last page. */
  cursor?: string;
}

export function startingWith(start: string): string {
  return `${start.replace(/[\\*?[\]]/g, '\\$&')}*`;
}

/**
 * The primaries are taken from the slot table, so that one which is down fails the listing and is not silently left
 * out.
 */
function serversOf(client: RedisClient): { servers: (Redis | undefined)[]; layout: string } {
  if (!isCluster(client)) return { servers: [client], layout: '0' };
  const owners = client.slots.map((nodes) => nodes[0]);
  const nodes = new Map(client.nodes('master').map((node) => [`${node.options.host}:${node.options.port}`, node]));
  const servers = [...new Set(owners)].map((address) => nodes.get(address ?? ''));
  return { servers, layout: hash('sha1', owners.join()).slice(0, 8) };
}

/** A page may be empty. Redis can give a key twice, if its table shrinks between two pages. */
export async function keyPage(client: RedisClient, match: string, cursor?: string): Promise<KeyPage> {
  const { servers, layout } = serversOf(client);
  const [, then, index, start] = /^(\w+)-(\d+)-(\d{1,19})$/.exec(cursor ?? `${layout}-0-0`) ?? [];
  if (then !== layout || start === undefined || Number(index) >= Math.max(1, servers.length))
    throw new UsageError('The cursor is not one of this listing, or the Redis Cluster has changed: start again');
  const names = new Set<string>();
  let [at, position] = [Number(index), start];
  for (let step = 0; step < STEPS_PER_PAGE && names.size < KEYS_PER_PAGE; step++) {
    const server = servers[at];
    if (server === undefined) throw new Error('A primary of the Redis Cluster is not connected');
    const [next, found] = await server.scan(position, 'MATCH', match, 'COUNT', KEYS_PER_STEP);
    for (const name of found) names.add(name);
    position = next;
    if (position === '0' && ++at === servers.length) return { names: [...names] };
  }
  return { names: [...names], cursor: `${layout}-${at}-${position}` };
}

export async function* keyPages(client: RedisClient, match: string): AsyncGenerator<string[]> {
  let cursor: string | undefined;
  do {
    const page = await keyPage(client, match, cursor);
    yield page.names;
    cursor = page.cursor;
  } while (cursor !== undefined);
}

/** Gives `run` as many buckets at a time as one command may name, which in a Cluster is one. It has a result for each. */
export async function byCommand<Bucket, Result>(
  client: RedisClient,
  buckets: readonly Bucket[],
  run: (some: Bucket[]) => Promise<Result[]>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let at = 0; at < buckets.length; at += BUCKETS_PER_COMMAND) {
    const some = buckets.slice(at, at + BUCKETS_PER_COMMAND);
    const commands = isCluster(client) ? some.map((bucket) => [bucket]) : [some];
    results.push(...(await Promise.all(commands.map(run))).flat());
  }
  return results;
}

/** For each bucket the values of its keys, all as they were at one moment. */
export function readBuckets(client: RedisClient, buckets: readonly string[][]): Promise<(Buffer | null)[][]> {
  return byCommand(client, buckets, async (some) => {
    const values = await client.mgetBuffer(some.flat());
    return some.map(({ length }) => values.splice(0, length));
  });
}
