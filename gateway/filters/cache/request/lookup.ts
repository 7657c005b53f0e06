// The phases `lookup`, `wait` and `search`: whether the cache, or another request's fetch, can answer.
import { localReply } from '../../../engine/failure.ts';
import { markNow } from '../purge.ts';
import { isShareable, judge, lifetimeOf, suits } from '../rules/freshness.ts';
import { select, variantOf } from '../rules/vary.ts';
import { isPersonal } from '../rules/wants.ts';
import type { Entry } from '../storage/entry.ts';
import { fillsOf, hasStalled } from '../storage/fill.ts';
import { Lock } from '../storage/lock.ts';
import { serveStale } from './forward.ts';
import { cancelled, hold, notCached, reuse } from './respond.ts';
import { type FetchLock, type FetchResult, note, type PhaseOf, type Step, type Transaction } from './transaction.ts';

/** A request waits for at most this many fetches by others, each of which may turn out to be for another variant. */
const MAX_WAITS = 3;

export function lookUp(transaction: Transaction, { vary }: PhaseOf<'lookup'>): Step {
  const { cache, key, request } = transaction;
  const entry = known(transaction);
  const step = entry && reuseWithoutValidation(transaction, entry);
  if (step !== undefined) return step;
  let lock: FetchLock | undefined;
  if (transaction.waits < MAX_WAITS && mayCollapse(transaction)) {
    const name = lockName(transaction, entry, vary ?? cache.front.variants(key)[0]?.vary);
    const another = cache.locks.get(name);
    if (another !== undefined && mayWait(transaction)) return { name: 'wait', lock: another };
    if (another === undefined && mayLead(transaction)) lock = new Lock(name, cache.locks);
  }
  lock ??= new Lock();
  lock.retain(request.signal);
  transaction.lock = lock;
  return { name: 'search', lock };
}

export async function wait(transaction: Transaction, { lock }: PhaseOf<'wait'>): Promise<Step> {
  const { cache, request } = transaction;
  transaction.waits++;
  const result = await lock.wait(request.signal, cache.lockTimeout);
  if (request.signal.cancelled) return cancelled();
  return (result && share(transaction, result)) ?? { name: 'lookup', vary: result?.entry?.vary };
}

export function search(transaction: Transaction, { lock }: PhaseOf<'search'>): Step | Promise<Step> {
  const isAlone = transaction.cache.store.tiers.length === 0 && known(transaction) === undefined;
  return isAlone ? toOrigin(transaction, lock, undefined, markNow()) : searchTiers(transaction, lock);
}

/** Looks in the tiers, and extends the lock to each before the origin is asked, so that a fleet makes one fetch. */
async function searchTiers(transaction: Transaction, lock: FetchLock): Promise<Step> {
  const { store, purges, policy, lockTimeout } = transaction.cache;
  let mark = markNow();
  let best = await bestKnown(transaction);
  for (const tier of lock.isFindable && mayWait(transaction) ? store.locksFor(0) : []) {
    if (!needsOrigin(transaction, best) || (best !== undefined && !isShareable(best.freshness, policy))) break;
    const before = best?.receivedAt;
    const waited = await lock.extend(tier, lockTimeout);
    mark = markNow();
    best = await bestKnown(transaction);
    if (!waited || !needsOrigin(transaction, best)) continue;
    // If the fetch took longer than the response's lifetime, the entry is stale already. It is used anyway, or each
    // process would fetch in turn.
    const isNew = best !== undefined && best.receivedAt !== before && !Number.isFinite(best.freshness.purgedAtAge);
    const result: FetchResult | undefined = isNew ? { kind: 'fetched', entry: best as Entry } : undefined;
    const step = result && share(transaction, result);
    if (step !== undefined) lock.unlock(result);
    if (step !== undefined) return step;
    // The fetch that it waited for brought nothing to share, and most likely neither will this one.
    lock.retract(tier);
  }
  if (best !== undefined && !needsOrigin(transaction, best) && !purges.since(mark, best)) {
    lock.unlock({ kind: 'found', entry: best });
    return reuseWithoutValidation(transaction, best) ?? { name: 'lookup' };
  }
  if (best === undefined) await store.room();
  return lock.signal.cancelled ? cancelled() : toOrigin(transaction, lock, best, mark);
}

function toOrigin(transaction: Transaction, lock: FetchLock, stale: Entry | undefined, mark: number): Step {
  if (transaction.wants.directives.onlyIfCached) {
    note(transaction, 'miss');
    return notCached();
  }
  if (stale !== undefined) {
    transaction.cache.front.touch(stale, transaction.cache.now());
    hold(transaction, stale);
  }
  return { name: 'fetch', lock, stale, mark };
}

/** The newest entry for this request in any tier, among those whose body can be served. */
async function bestKnown(transaction: Transaction): Promise<Entry | undefined> {
  const { cache, key, request } = transaction;
  const { store } = cache;
  let best = known(transaction);
  if (best !== undefined && fillsOf(best.body).length === 0 && !(await store.isServable(best))) {
    cache.front.remove(best);
    best = undefined;
  }
  for (const tier of store.tiers) {
    // Another process may have fetched or renewed it, which is no help where every use must be validated.
    if (best !== undefined && (!needsOrigin(transaction, best) || lifetimeOf(best.freshness, cache.policy) === 0))
      break;
    const found = await store.find(tier, key, request.headers, best?.receivedAt ?? transaction.rejectedAt);
    best = usable(transaction, found) ?? known(transaction) ?? usable(transaction, best);
  }
  return best;
}

function known(transaction: Transaction): Entry | undefined {
  return usable(transaction, transaction.cache.front.find(transaction.key, transaction.request.headers));
}

function usable({ request, wants }: Transaction, entry: Entry | undefined): Entry | undefined {
  // It may have been stored before a policy gave that header its meaning.
  if (entry === undefined || entry.body.dropped || entry.headers.has(request.hop.handoffHeader)) return undefined;
  // Missing blocks could not be asked for under a signature, and the rest of a stalled body not at all.
  if (entry.body.ranges === undefined ? hasStalled(entry.body) : wants.signed) return undefined;
  return suits(entry.freshness, wants) ? entry : undefined;
}

function needsOrigin({ cache, wants, background }: Transaction, entry: Entry | undefined): boolean {
  const verdict = entry && judge(entry.freshness, entry.age(cache.now()), wants, cache.policy);
  return verdict === undefined || verdict === 'validate' || (verdict === 'refresh' && (background || wants.signed));
}

/** Serves the entry, unless it must be validated first. */
function reuseWithoutValidation(transaction: Transaction, entry: Entry): Step | undefined {
  const { cache, wants, background } = transaction;
  const now = cache.now();
  const verdict = judge(entry.freshness, entry.age(now), wants, cache.policy);
  if (verdict === 'validate' || (verdict === 'refresh' && (background || wants.signed))) return undefined;
  const serve = reuse(transaction, entry, now, verdict === 'fresh' ? 'hit' : 'stale', 'hit');
  const isDue =
    verdict === 'refresh' && !wants.directives.onlyIfCached && !cache.locks.has(lockName(transaction, entry));
  return isDue ? { name: 'refresh', lockName: lockName(transaction, entry), serve } : serve;
}

/** An answer from what another request fetched, where this one could have had it from the cache. */
function share(transaction: Transaction, result: FetchResult): Step | undefined {
  const { cache, wants, request } = transaction;
  const entry = result.entry && usable(transaction, select([result.entry], request.headers));
  if (result.kind === 'error') {
    const { status, cause } = result;
    const stale = entry ?? known(transaction);
    const step = stale && serveStale(transaction, stale, status, cause);
    // A backend that cannot be reached is the same for all. Any other failure may be the first request's own.
    if (step !== undefined || cause === undefined || status < 502) return step;
    note(transaction, 'collapsed');
    return localReply(cause, 'The backend did not answer');
  }
  if (entry === undefined) return undefined;
  if (result.kind === 'found') return reuseWithoutValidation(transaction, entry);
  // Its age does not count: behind an origin that is slower than the lifetime, each waiter would fetch in turn.
  const { freshness } = entry;
  const now = cache.now();
  const isDemanding = wants.directives.maxAge !== undefined || wants.directives.minFresh !== undefined;
  if (!isShareable(freshness, cache.policy)) return undefined;
  if (isDemanding && judge(freshness, entry.age(now), wants, cache.policy) !== 'fresh') return undefined;
  if (lifetimeOf(freshness, cache.policy, isPersonal(wants)) === 0 && !freshness.public) return undefined;
  const forward = result.kind === 'fetched' ? 'fwd=miss' : 'fwd=stale; fwd-status=304';
  return reuse(transaction, entry, now, 'collapsed', `${forward}; collapsed`);
}

/** Requests for different variants do not wait for each other, once it is known which headers tell them apart. */
function lockName({ key, request }: Transaction, selected: Entry | undefined, vary: readonly string[] = []): string {
  const variant = selected?.variant ?? variantOf(vary, request.headers);
  return variant === '' ? key : `${key}\n\n${variant}`;
}

function mayCollapse(transaction: Transaction): boolean {
  const { cache, wants } = transaction;
  return !wants.directives.onlyIfCached && !wants.signedIn && !cache.hitForPass.has(transaction);
}

/** Whether it could use the answer to a request that left before it came. */
function mayWait({ wants: { directives } }: Transaction): boolean {
  return !directives.noCache && directives.maxAge !== 0;
}

/** Whether its own fetch brings what others could use. */
function mayLead({ request, wants }: Transaction): boolean {
  return request.method === 'GET' && !(wants.signed && (wants.ranged || wants.conditional));
}
