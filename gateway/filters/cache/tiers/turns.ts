// Agrees with other workers and pods on who asks the origin for a response.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../deadline.ts';
import type { CacheLock } from '../locks.ts';
import { Lease, POLL_MS } from './lease.ts';
import type { Tier } from './tier.ts';

/** Others can use a body that is not held as blocks only once all of it is stored, and wait this long for that. */
const LONGEST_COPY_MS = 30_000;

/**
 * Resolves once the holder of `lock` may ask the origin, as far as that tier goes. `waited`: another process was asking meanwhile.
 * `recent`: one had just done so. In both cases the tiers may now have the response.
 */
export async function awaitTurn(
  tier: Tier,
  name: string,
  lock: CacheLock,
  longestWait: number,
): Promise<'waited' | 'recent' | 'first'> {
  const began = performance.now();
  for (let waited = false; ; waited = true) {
    const claim = await Lease.claim(tier, hash('sha256', name), 0, 1, waited);
    if (claim instanceof Lease) holdFor(lock, claim);
    if (claim !== 'wait' || lock.signal.cancelled || performance.now() - began > longestWait) {
      if (waited) return 'waited';
      return claim instanceof Lease && claim.followsAnother ? 'recent' : 'first';
    }
    await sleep(Math.min(POLL_MS + (performance.now() - began) / 20, 5 * POLL_MS));
  }
}

function holdFor(lock: CacheLock, lease: Lease): void {
  lock.afterwards(async (lockResult) => {
    const written = lockResult?.entry && lease.tier.written(lockResult.entry);
    if (written !== undefined) await within(written, LONGEST_COPY_MS).catch(() => {});
    // Where every client left before the answer came, the turn passes to the next process.
    lease.release(lockResult !== undefined || !lock.signal.cancelled);
  });
}
