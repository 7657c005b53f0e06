// Finds a block that this pod lacks: in Redis, by waiting for another process that is fetching it, or at the origin.
import { setTimeout as sleep } from 'node:timers/promises';
import { Cancellation } from '../../../engine/cancellation.ts';
import type { Origin } from '../origin.ts';
import { Lease, POLL_MS } from '../tiers/lease.ts';
import { BLOCK_BYTES, Block } from './block.ts';
import type { BlockBody } from './body.ts';
import { Run } from './run.ts';
import { fetchSpan } from './span.ts';

export class NotCached extends Error {
  constructor() {
    super('A part of the object is not stored, and the request allows no fetch');
  }
}

/** `held`: a tier says that it has the block. `again`: something has changed, so the reader is to look once more. */
export type Finding = Run | Block | Buffer | 'held' | 'again';

export interface Need {
  /** The block that is needed now, and the one after the last that will be. */
  from: number;
  to: number;
  /** Set once the tiers have failed to give a block that they said they had. */
  distrustsTiers: boolean;
  /** False once the reader has left. */
  stands(): boolean;
}

/** The caller releases the data of a block. A buffer is a block for which memory had no room. */
export async function search(body: BlockBody, origin: Origin, need: Need): Promise<Finding> {
  const { cache, wants } = origin.transaction;
  const { from } = need;
  const bytes = cache.shared?.takes(body.length) ? await cache.shared.blocks.read(body, from) : undefined;
  if (bytes !== undefined) return adopt(body, origin, from, bytes);
  if (wants.directives.onlyIfCached) throw new NotCached();

  await origin.pace(need.stands);
  const tiers = origin.tiersFor(body);
  const leases: Lease[] = [];
  const giveUp = <Result extends Finding>(finding: Result): Result => {
    for (const lease of leases) lease.release();
    return finding;
  };
  let to = body.firstAtHand(from, need.to);
  for (const tier of tiers) {
    const claim = await Lease.claim(tier, body.id, from, to, false);
    if (claim === 'wait') return sleep(POLL_MS, giveUp('again'));
    if (typeof claim === 'string') continue;
    leases.push(claim);
    to = claim.to;
  }
  // After the claims, as a holder lets go of a block only once it has stored it.
  const first = need.distrustsTiers ? from + 1 : from;
  to = Math.min(
    to,
    ...(await Promise.all(tiers.map((tier) => (first < to ? tier.blocks.firstHeld(body, first, to) : to)))),
  );
  if (to === from) return giveUp('held');
  if (!need.stands() || !body.intact || body.blocks.has(from) || body.runFor(from)) return giveUp('again');

  to = body.firstAtHand(from, to);
  const signal = new Cancellation();
  const range = { start: from * BLOCK_BYTES, end: Math.min(to * BLOCK_BYTES, body.length) };
  return new Run(body, origin, { from, to, span: fetchSpan(origin.transaction, body, range, signal), signal, leases });
}

function adopt(body: BlockBody, { transaction: { cache } }: Origin, number: number, bytes: Buffer): Block | Buffer {
  cache.metrics.blocks.redis.value++;
  const block = Block.create(cache.memory, body, number);
  if (block === undefined) return bytes;
  block.append(bytes);
  body.keep(block);
  cache.disk?.blocks.write(block);
  return block;
}
