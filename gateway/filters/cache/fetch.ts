import { discard } from '../../engine/body.ts';
import { type Cause, causes } from '../../engine/failure.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import { type Request, Response } from '../../engine/message.ts';
import { admit, describe, type FetchStart, isInstruction, readmit } from './admit.ts';
import { admitBlocks, suitsBlocks, wholeHeaders } from './admit-blocks.ts';
import { BLOCK_BYTES } from './blocks/block.ts';
import { extentOf } from './blocks/span.ts';
import type { Entry } from './entry.ts';
import type { CacheLock } from './locks.ts';
import { narrow } from './narrow.ts';
import { addStatus, answerFrom, reusedHeaders, withStatus } from './respond.ts';
import { coversError, isShareable } from './rules/freshness.ts';
import { type Extent, widenedRange } from './rules/range.ts';
import { mayRejectSignature } from './rules/signatures.ts';
import { hasValidator, type Refusal } from './rules/storable.ts';
import { askForWhole, describesSame, updatedHeaders } from './rules/validation.ts';
import { isPersonal } from './rules/wants.ts';
import { type CacheTransaction, drop, note } from './transaction.ts';

/** The `fwd` of Cache-Status. */
export type Forward = 'uri-miss' | 'vary-miss' | 'stale' | 'request';

export interface FetchPlan {
  transaction: CacheTransaction;
  lock: CacheLock;
  forward: Forward;
  /** What the cache has for this request, but may not use unasked. */
  stale: Entry | undefined;
  /** Settles when `stale.body.intact` can be relied on. The origin is asked meanwhile. */
  confirmed: Promise<void> | undefined;
  /** The purge mark from before `stale` was found. */
  mark: number;
  /** Set for a second try: the request as the client sent it, or one for the whole response. */
  asks?: 'verbatim' | 'whole';
}

/** RFC 5861 section 4. */
const ERRORS = new Set([500, 502, 503, 504]);
/** An origin that is failing now may be well in a moment, and then its requests should be collapsed again. */
const ERROR_PASS_MS = 5000;
/** Fetching such an object whole costs no more than the read-ahead that a range is allowed. */
const MAX_REFETCHED_BYTES = 3 * BLOCK_BYTES;

/** How the request that was sent differs from the client's. */
interface Asked extends FetchStart {
  /** Its Range and conditional headers are the cache's own. */
  rewritten: boolean;
  /** It has a Range for whole blocks. */
  widened: boolean;
}

/** Asks the origin, releases the lock with what others may share, and answers the transaction. */
export function fetchFromOrigin(plan: FetchPlan): Answer {
  const { transaction, lock, stale, confirmed, asks } = plan;
  const { cache, request, wants } = transaction;
  const outgoing = request.clone();
  outgoing.signal = lock.signal;
  // Only a whole response or whole blocks fill the cache. Where none is expected to, the origin can do the client's work best.
  const mayStore = stale !== undefined || (request.method === 'GET' && !cache.hitForPass.has(transaction));
  const rewritten = asks === 'whole' || (mayStore && asks !== 'verbatim' && !wants.signed);
  const range =
    rewritten && wants.ranged && asks !== 'whole' ? widenedRange(request.headers.get('range'), BLOCK_BYTES) : undefined;
  if (rewritten) askForWhole(outgoing.headers, stale?.headers);
  if (range !== undefined) outgoing.headers.add('Range', range);
  const asked: Asked = { at: cache.now(), mark: plan.mark, rewritten, widened: range !== undefined };
  const answer = (response: Response): Answer => answerFetch(plan, response, asked);
  if (stale === undefined && confirmed === undefined) return mapAnswer(transaction.next(outgoing), answer);
  return holdingStale(plan, outgoing, answer);
}

async function holdingStale(
  plan: FetchPlan,
  outgoing: Request,
  answer: (response: Response) => Answer,
): Promise<Response> {
  plan.stale?.body.retain();
  try {
    const response = await plan.transaction.next(outgoing);
    await plan.confirmed;
    return await answer(response);
  } finally {
    plan.stale?.body.release();
  }
}

function answerFetch(plan: FetchPlan, response: Response, asked: Asked): Answer {
  const { transaction, stale } = plan;
  if (isInstruction(transaction, response)) return passOn(plan, response, 'handoff', undefined);
  if (ERRORS.has(response.status)) {
    const standIn = answerInstead(plan, response);
    if (standIn !== undefined) return standIn;
  } else if (stale !== undefined && asked.rewritten && confirms(transaction, stale, response)) {
    return answerRevalidated(plan, stale, response, asked);
  } else if (stale !== undefined && asked.rewritten && response.status === 304) {
    // It is about some other response than the stored one, or the body is gone: there is nothing to serve.
    if (stale.body.intact) drop(transaction, stale);
    return fetchFromOrigin({ ...plan, stale: undefined });
  } else if (isOurDoing(plan, response, asked)) {
    discard(response.body);
    return fetchFromOrigin({ ...plan, asks: 'verbatim' });
  }
  return answerFetched(plan, response, asked);
}

/** Whether the origin may have refused what the cache made of the request, where it would not refuse the client's own. */
function isOurDoing(
  { transaction, stale }: FetchPlan,
  { status, cause }: Response,
  { rewritten, widened }: Asked,
): boolean {
  const { request, wants } = transaction;
  if (!rewritten || cause !== undefined || transaction.background) return false;
  if (status === 416) return widened;
  return (wants.ranged || wants.conditional || stale !== undefined) && mayRejectSignature(request, status);
}

function confirms({ request, wants }: CacheTransaction, stale: Entry, { status, headers }: Response): boolean {
  if (!stale.body.intact || !describesSame(stale.headers, headers)) return false;
  if (status === 304) return hasValidator(stale.headers);
  // RFC 9111 section 4.3.5.
  const sameTag = headers.has('etag') && stale.headers.has('etag');
  // With no tag to compare, one user's body and another's headers would pass for the same response.
  if (!sameTag && (!stale.freshness.anonymous || isPersonal(wants))) return false;
  const length = headers.get('content-length');
  const sameLength = length === undefined || Number(length) === stale.body.length;
  const newValidator = hasValidator(headers) && !hasValidator(stale.headers);
  return request.method === 'HEAD' && status === 200 && stale.status === 200 && sameLength && !newValidator;
}

/** The stale response, where it may stand in for that error. */
export function answerStale(
  transaction: CacheTransaction,
  stale: Entry,
  status: number,
  cause: Cause | undefined,
): Answer | undefined {
  const { cache, wants } = transaction;
  const now = cache.now();
  const dropped = cause === causes.upstreamReset;
  if (!stale.body.intact || !coversError(stale.freshness, stale.age(now), wants, cache.policy, dropped)) return;
  note(transaction, 'stale');
  const why = cause === undefined ? `fwd-status=${status}` : `detail=${cause.name}`;
  return answerFrom(transaction, stale, reusedHeaders(transaction, stale, now, `fwd=stale; ${why}`));
}

function answerInstead(
  { transaction, lock, stale, mark }: FetchPlan,
  { status, cause, body }: Response,
): Answer | undefined {
  const entry = stale !== undefined && !transaction.cache.purges.since(mark, stale) ? stale : undefined;
  const answer = entry && answerStale(transaction, entry, status, cause);
  if (answer !== undefined) discard(body);
  if (answer !== undefined || cause !== undefined) lock.unlock({ kind: 'error', status, cause, entry });
  return answer;
}

function answerRevalidated(plan: FetchPlan, stale: Entry, response: Response, fetchStart: FetchStart): Answer {
  const { transaction, lock, forward } = plan;
  discard(response.body);
  // The stored Date would make the renewed response look as old as it was.
  const headers = updatedHeaders(stale.headers.clone().delete('date'), response.headers);
  const { entry, current, refusal } = readmit(transaction, stale, headers, fetchStart);
  if (refusal !== undefined) refuse(plan, refusal, response.status);
  else {
    if (!current || entry.variant !== stale.variant) transaction.cache.memory.remove(stale);
    expectSharing(transaction, entry);
  }
  lock.unlock(current ? { kind: 'revalidated', entry } : undefined);
  note(transaction, 'revalidated');
  return answerFrom(transaction, entry, addStatus(headers, `fwd=${forward}; fwd-status=${response.status}`));
}

function answerFetched(plan: FetchPlan, response: Response, asked: Asked): Answer {
  const { transaction, lock, forward, stale } = plan;
  const { status } = response;
  if (transaction.request.method === 'HEAD') {
    if (stale !== undefined && status < 500 && asked.rewritten) drop(transaction, stale);
    return passOn(plan, response, undefined, asked);
  }
  const extent = status === 206 && !asked.widened ? undefined : extentOf(response);
  const inBlocks = extent !== undefined && response.cause === undefined && suitsBlocks(transaction, response, extent);
  const isPart = extent !== undefined && extent.end - extent.start < extent.length;
  if (isPart && !inBlocks) return answerLonePart(plan, response, extent, asked);

  const whole = status === 206 && extent ? new Response(200, wholeHeaders(response.headers), response.body) : response;
  const { signal } = lock;
  const admitted = inBlocks
    ? admitBlocks(transaction, whole.headers, {
        response,
        extent,
        fetchStart: asked,
        signal,
        askedForPart: asked.widened,
        stale,
      })
    : admit(transaction, whole, asked);
  if (typeof admitted === 'string') return passOn(plan, response, admitted, asked);

  const { entry, current } = admitted;
  try {
    if (stale !== undefined) transaction.cache.memory.remove(stale);
    expectSharing(transaction, entry);
    lock.unlock(current ? { kind: 'fetched', entry } : undefined);
    note(transaction, 'miss');
    addStatus(whole.headers, `fwd=${forward}; fwd-status=${status}${current ? '; stored' : ''}`);
    return answerFrom(transaction, entry, whole.headers, 'fetcher');
  } finally {
    entry.body.release();
  }
}

/** A part that no validator ties to others. A small object is then fetched whole, and of a larger one only the part is served. */
function answerLonePart(plan: FetchPlan, response: Response, { length }: Extent, asked: Asked): Answer {
  const { transaction, stale } = plan;
  const verdict = describe(transaction, 200, wholeHeaders(response.headers), asked);
  if (typeof verdict === 'string') return passOn(plan, response, verdict, asked);
  if (length > Math.min(MAX_REFETCHED_BYTES, transaction.cache.policy.maxObjectSize)) {
    return passOn(plan, response, 'no_validator', asked);
  }
  discard(response.body);
  return fetchFromOrigin({ ...plan, stale, asks: 'whole' });
}

function passOn(plan: FetchPlan, response: Response, refusal: Refusal | undefined, asked: Asked | undefined): Answer {
  const { transaction, lock, forward } = plan;
  const { status } = response;
  const failed = response.cause !== undefined && status >= 499;
  if (refusal !== undefined && !failed) refuse(plan, refusal, status);
  lock.unlock(undefined);
  transaction.request.signal.on(() => lock.signal.cancel());
  note(transaction, refusal === undefined || failed ? 'miss' : 'uncacheable');
  withStatus(response, `fwd=${forward}; fwd-status=${status}${refusal === undefined ? '' : `; detail=${refusal}`}`);
  return asked?.rewritten ? narrow(transaction, response, asked.widened && status === 200) : response;
}

function refuse({ transaction, stale }: FetchPlan, refusal: Refusal, status: number): void {
  const { cache, request } = transaction;
  cache.metrics.refusals.series(refusal).value++;
  request.activeSpan?.set('hopgate.cache.not_stored', refusal);
  // The answer to a client's own Range or conditional says nothing of whether the whole response could be stored.
  if (refusal === 'status' && (status === 206 || status === 304 || status === 416)) return;
  const transient = status >= 500 || status === 429;
  // A request for the whole of an object without validators can be stored, and should soon be shared again.
  cache.hitForPass.add(transaction, transient || refusal === 'no_validator' ? ERROR_PASS_MS : undefined);
  const aboutTheClient = refusal === 'authorization' || refusal === 'cookie';
  if (stale !== undefined && !transient && !aboutTheClient) drop(transaction, stale);
}

function expectSharing(transaction: CacheTransaction, entry: Entry): void {
  const { cache } = transaction;
  if (isShareable(entry.freshness, cache.policy)) cache.hitForPass.delete(transaction);
  else cache.hitForPass.add(transaction);
}
