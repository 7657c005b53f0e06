import { discard } from '../../engine/body.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Answer } from '../../engine/filter.ts';
import type { Response } from '../../engine/message.ts';
import { log } from '../../services/telemetry/log.ts';
import { BlockBody } from './blocks/body.ts';
import type { Entry } from './entry.ts';
import { answerStale, type FetchPlan, type Forward, fetchFromOrigin } from './fetch.ts';
import { CacheLock, type LockResult } from './locks.ts';
import { MemoryBody } from './memory/body.ts';
import type { Outcome } from './metrics.ts';
import { answerFrom, firstReaderOf, notCached, reusedHeaders } from './respond.ts';
import { onceBegun } from './reuse-blocks.ts';
import { freshUntil, isShareable, judge, lifetimeOf, suits } from './rules/freshness.ts';
import { select, variantOf } from './rules/vary.ts';
import { isPersonal } from './rules/wants.ts';
import { awaitTurn } from './tiers/turns.ts';
import { type CacheTransaction, inBackground, note } from './transaction.ts';

/** A request waits for at most this many fetches by others, each of which may turn out to be for another variant. */
const MAX_WAITS = 3;

type Known = Pick<FetchPlan, 'stale' | 'confirmed'>;
const NOTHING_KNOWN: Known = { stale: undefined, confirmed: undefined };

/** Answers a GET or HEAD. A hit in memory takes no promise. */
export function lookUp(transaction: CacheTransaction): Answer {
  return (
    reuse(transaction, inMemory(transaction)) ??
    (mayCollapse(transaction) ? collapse(transaction) : flyAlone(transaction))
  );
}

function usable(transaction: CacheTransaction, entries: readonly Entry[]): Entry | undefined {
  const { request, wants } = transaction;
  const entry = select(entries, request.headers);
  // It may have been stored before a policy gave that header its meaning.
  if (entry === undefined || entry.headers.has(request.hop.handoffHeader)) return undefined;
  // The blocks that are missing could not be asked for under its signature.
  if (wants.signed && entry.body instanceof BlockBody) return undefined;
  return takesReaders(transaction, entry) && suits(entry.freshness, wants) ? entry : undefined;
}

/** One backend connection that hangs in mid-body must not hang every later request for its URL. */
function takesReaders({ cache }: CacheTransaction, { body }: Entry): boolean {
  const fill = body instanceof MemoryBody ? body.fill : undefined;
  return body.intact && (fill === undefined || cache.now() - fill.movedAt < cache.patience);
}

function known(transaction: CacheTransaction): Entry | undefined {
  return usable(transaction, transaction.cache.memory.variants(transaction.key));
}

/** With its body too. */
function inMemory(transaction: CacheTransaction): Entry | undefined {
  const entry = known(transaction);
  return entry?.body.resident ? entry : undefined;
}

/** An answer from `entry`, where it needs no word from the origin first. */
function reuse(transaction: CacheTransaction, entry: Entry | undefined): Answer | undefined {
  if (entry === undefined) return undefined;
  const { cache } = transaction;
  const now = cache.now();
  const verdict = judge(entry.freshness, entry.age(now), transaction.wants, cache.policy);
  if (verdict === 'validate' || (verdict === 'refresh' && transaction.wants.signed)) return undefined;
  cache.memory.touch(entry, now);
  const answer = answerReused(transaction, entry, now, verdict === 'fresh' ? 'hit' : 'stale', 'hit');
  if (verdict === 'refresh') refresh(transaction, entry);
  return answer;
}

function answerReused(
  transaction: CacheTransaction,
  entry: Entry,
  now: number,
  outcome: Outcome,
  parameters: string,
): Answer {
  const answer = answerFrom(transaction, entry, reusedHeaders(transaction, entry, now, parameters));
  const reader = entry.body instanceof BlockBody && !transaction.background ? firstReaderOf(answer) : undefined;
  if (reader !== undefined) return onceBegun(transaction, answer as Response, reader, outcome, lookUp);
  note(transaction, outcome);
  return answer;
}

/** Requests for different variants do not wait for each other, once it is known which headers tell them apart. */
function lockName(
  { key, request }: CacheTransaction,
  selected: Entry | undefined,
  vary: readonly string[] = [],
): string {
  const variant = selected?.variant ?? variantOf(vary, request.headers);
  return variant === '' ? key : `${key}\n\n${variant}`;
}

function mayCollapse(transaction: CacheTransaction): boolean {
  const { cache, wants } = transaction;
  return !wants.directives.onlyIfCached && !wants.signedIn && !cache.hitForPass.has(transaction);
}

/** Whether it could use the answer to a request that left before it came. */
function mayWait({ wants: { directives } }: CacheTransaction): boolean {
  return !directives.noCache && directives.maxAge !== 0;
}

/** Whether its own fetch brings what others could use. */
function mayLead({ request, wants }: CacheTransaction): boolean {
  return request.method === 'GET' && !(wants.signed && (wants.ranged || wants.conditional));
}

async function collapse(transaction: CacheTransaction): Promise<Response> {
  const { cache, key, request } = transaction;
  let vary = cache.memory.variants(key)[0]?.vary;
  for (let waits = 0; waits < MAX_WAITS && mayCollapse(transaction); waits++) {
    const name = lockName(transaction, known(transaction), vary);
    const lock = cache.locks.get(name);
    if (lock === undefined && mayLead(transaction)) return lead(transaction, name);
    if (lock === undefined || !mayWait(transaction)) break;
    const lockResult = await lock.wait(request.signal, cache.longestWait);
    if (request.signal.cancelled) return cancelled();
    const answer = share(transaction, lockResult) ?? reuse(transaction, inMemory(transaction));
    if (answer !== undefined) return answer;
    vary = lockResult?.entry?.vary ?? vary;
  }
  return flyAlone(transaction);
}

function flyAlone(transaction: CacheTransaction): Answer {
  const lock = new CacheLock();
  lock.retain(transaction.request.signal);
  return fly(transaction, lock);
}

/** An answer from what another request fetched, where this one could have had it from the cache. */
function share(transaction: CacheTransaction, lockResult: LockResult): Answer | undefined {
  if (lockResult === undefined) return undefined;
  const { cache } = transaction;
  const entry = lockResult.entry && usable(transaction, [lockResult.entry]);
  if (lockResult.kind === 'error') {
    const { status, cause } = lockResult;
    const stale = entry ?? inMemory(transaction);
    const answer = stale && answerStale(transaction, stale, status, cause);
    // A backend that cannot be reached is the same for all. Any other failure may be the first request's own.
    if (answer !== undefined || cause === undefined || status < 502) return answer;
    note(transaction, 'collapsed');
    return localReply(cause, 'The backend did not answer');
  }
  if (lockResult.kind === 'found') return reuse(transaction, entry);
  // Its age does not count: behind an origin that is slower than the lifetime, each waiter would fetch in turn.
  if (entry === undefined || !isShareable(entry.freshness, cache.policy)) return undefined;
  const now = cache.now();
  const { maxAge, minFresh } = transaction.wants.directives;
  const isDemanding = maxAge !== undefined || minFresh !== undefined;
  if (isDemanding && judge(entry.freshness, entry.age(now), transaction.wants, cache.policy) !== 'fresh')
    return undefined;
  if (lifetimeOf(entry.freshness, cache.policy, isPersonal(transaction.wants)) === 0 && !entry.freshness.public)
    return undefined;
  cache.memory.touch(entry, now);
  const forward = lockResult.kind === 'fetched' ? 'fwd=miss' : 'fwd=stale; fwd-status=304';
  return answerReused(transaction, entry, now, 'collapsed', `${forward}; collapsed`);
}

function cancelled(): Response {
  return localReply(causes.cancelled, 'The request was cancelled');
}

/** The fetch goes on for its waiters when the request that began it leaves. */
function lead(transaction: CacheTransaction, name: string): Promise<Response> {
  const lock = transaction.cache.locks.start(name, () => transaction.cache.hitForPass.add(transaction));
  const { signal } = transaction.request;
  lock.retain(signal);
  return new Promise((resolve, reject) => {
    signal.on(() => resolve(cancelled()));
    (async () => fly(transaction, lock, name))()
      .then(resolve, reject)
      .finally(() => lock.unlock(undefined));
  });
}

/** The newest entry for this request in memory and the tiers. A body in Redis is confirmed while other work goes on. */
async function bestKnown(transaction: CacheTransaction): Promise<Known> {
  const { cache, key, request } = transaction;
  const { mark } = cache.purges;
  let own = known(transaction);
  const confirmed = own?.body.resident === false ? cache.shared?.confirm(own.body) : undefined;
  // Another process may have fetched or renewed it, which is no help where every use must be validated.
  if (own !== undefined && lifetimeOf(own.freshness, cache.policy) === 0) return { stale: own, confirmed };
  for (const tier of cache.tiers) {
    if (!tier.available) continue;
    const [found] = await Promise.all([tier.find(key, request.headers, own), confirmed]);
    own = (found && usable(transaction, [found])) ?? inMemory(transaction) ?? (own?.body.intact ? own : undefined);
    if (own === undefined || own !== found) continue;
    if (tier === cache.shared && own.body instanceof BlockBody)
      cache.disk?.save(own, { policy: cache.policy, mark, shared: true });
    if (!needsOrigin(transaction, own)) break;
  }
  return { stale: own, confirmed };
}

function needsOrigin({ cache, wants, background }: CacheTransaction, entry: Entry | undefined): boolean {
  const verdict = entry && judge(entry.freshness, entry.age(cache.now()), wants, cache.policy);
  return verdict === undefined || (background ? verdict !== 'fresh' : verdict === 'validate');
}

/** `name`: the lock's, where others may wait for it. */
function fly(transaction: CacheTransaction, lock: CacheLock, name?: string): Answer {
  const { tiers, purges } = transaction.cache;
  if (tiers.length > 0) return flyByTiers(transaction, lock, name);
  const stale = inMemory(transaction);
  if (stale === undefined) return askOrigin(transaction, lock, purges.mark, NOTHING_KNOWN);
  return flyWith(transaction, lock, purges.mark, { stale, confirmed: undefined });
}

async function flyByTiers(transaction: CacheTransaction, lock: CacheLock, name: string | undefined): Promise<Response> {
  const { tiers, purges, policy, longestWait } = transaction.cache;
  let { mark } = purges;
  let best = await bestKnown(transaction);
  for (const tier of tiers) {
    if (name === undefined || !mayWait(transaction) || !needsOrigin(transaction, best.stale)) break;
    if (best.stale !== undefined && !isShareable(best.stale.freshness, policy)) break;
    const turn = await awaitTurn(tier, name, lock, longestWait);
    if (turn === 'first') continue;
    const before = best.stale?.receivedAt;
    mark = purges.mark;
    best = await bestKnown(transaction);
    const entry = best.stale;
    if (turn !== 'waited' || entry === undefined || entry.receivedAt === before || !needsOrigin(transaction, entry))
      continue;
    // Behind an origin that is slower than the lifetime it is stale already, and each process would fetch in turn.
    await best.confirmed;
    const answer = Number.isFinite(entry.freshness.purgedAtAge)
      ? undefined
      : share(transaction, { kind: 'fetched', entry });
    if (answer === undefined) continue;
    lock.unlock({ kind: 'fetched', entry });
    return answer;
  }
  return lock.signal.cancelled ? cancelled() : flyWith(transaction, lock, mark, best);
}

async function flyWith(transaction: CacheTransaction, lock: CacheLock, mark: number, best: Known): Promise<Response> {
  const { cache } = transaction;
  const { stale, confirmed } = best;
  if (stale !== undefined) {
    if (!needsOrigin(transaction, stale)) {
      await confirmed;
      if (stale.body.intact && !cache.purges.since(mark, stale)) {
        lock.unlock({ kind: 'found', entry: stale });
        const answer = reuse(transaction, stale);
        if (answer !== undefined) return answer;
      }
    }
    cache.memory.touch(stale, cache.now());
  }
  return askOrigin(transaction, lock, mark, best);
}

function askOrigin(transaction: CacheTransaction, lock: CacheLock, mark: number, { stale, confirmed }: Known): Answer {
  if (transaction.wants.directives.onlyIfCached) {
    note(transaction, 'miss');
    return notCached();
  }
  const whole = stale?.body.intact ? stale : undefined;
  return fetchFromOrigin({
    transaction,
    lock,
    stale: whole,
    confirmed,
    mark,
    forward: forwardReason(transaction, whole),
  });
}

function forwardReason(transaction: CacheTransaction, stale: Entry | undefined): Forward {
  const { cache, key, request } = transaction;
  if (stale !== undefined) {
    return stale.age(cache.now()) < freshUntil(stale.freshness, cache.policy) ? 'request' : 'stale';
  }
  const variants = cache.memory.variants(key).filter((entry) => takesReaders(transaction, entry));
  if (variants.length === 0) return 'uri-miss';
  return select(variants, request.headers) === undefined ? 'vary-miss' : 'request';
}

function refresh(transaction: CacheTransaction, entry: Entry): void {
  const { cache, wants } = transaction;
  const name = lockName(transaction, entry);
  if (wants.directives.onlyIfCached || cache.locks.get(name) !== undefined) return;

  const background = inBackground(transaction);
  lead(background, name)
    .then((response) => discard(response.body))
    .catch((err) => log.error({ err }, 'A background revalidation failed'))
    .finally(() => background.request.exchange.end('complete'));
}
