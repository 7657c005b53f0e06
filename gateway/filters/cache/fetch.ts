import { discard } from '../../engine/body.ts';
import { type Cause, causes } from '../../engine/failure.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import { type Request, Response } from '../../engine/message.ts';
import { admit, type Departure, describe, isInstruction, readmit } from './admit.ts';
import { admitBlocks, suitsBlocks, wholeHeaders } from './admit-blocks.ts';
import { BLOCK_BYTES } from './blocks/block.ts';
import { extentOf } from './blocks/span.ts';
import type { Entry } from './entry.ts';
import type { Flight } from './flights.ts';
import { narrow } from './narrow.ts';
import { addStatus, answerFrom, reusedHeaders, withStatus } from './respond.ts';
import { coversError, isShareable } from './rules/freshness.ts';
import { type Extent, widenedRange } from './rules/range.ts';
import { mayRejectSignature } from './rules/signatures.ts';
import { hasValidator, type Refusal } from './rules/storable.ts';
import { askForWhole, describesSame, updatedHeaders } from './rules/validation.ts';
import { isPersonal } from './rules/wants.ts';
import { drop, note, type Visit } from './visit.ts';

/** The `fwd` of Cache-Status. */
export type Forward = 'uri-miss' | 'vary-miss' | 'stale' | 'request';

export interface Trip {
  visit: Visit;
  flight: Flight;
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
interface Asked extends Departure {
  /** Its Range and conditional headers are the cache's own. */
  rewritten: boolean;
  /** It has a Range for whole blocks. */
  widened: boolean;
}

/** Asks the origin, lands the flight with what others may share, and answers the visit. */
export function fetchFromOrigin(trip: Trip): Answer {
  const { visit, flight, stale, confirmed, asks } = trip;
  const { cache, request, wants } = visit;
  const outgoing = request.clone();
  outgoing.signal = flight.signal;
  // Only a whole response or whole blocks fill the cache. Where none is expected to, the origin can do the client's work best.
  const mayStore = stale !== undefined || (request.method === 'GET' && !cache.passes.has(visit));
  const rewritten = asks === 'whole' || (mayStore && asks !== 'verbatim' && !wants.signed);
  const range =
    rewritten && wants.ranged && asks !== 'whole' ? widenedRange(request.headers.get('range'), BLOCK_BYTES) : undefined;
  if (rewritten) askForWhole(outgoing.headers, stale?.headers);
  if (range !== undefined) outgoing.headers.add('Range', range);
  const asked: Asked = { at: cache.now(), mark: trip.mark, rewritten, widened: range !== undefined };
  const answer = (response: Response): Answer => answerTrip(trip, response, asked);
  if (stale === undefined && confirmed === undefined) return mapAnswer(visit.next(outgoing), answer);
  return holdingStale(trip, outgoing, answer);
}

async function holdingStale(trip: Trip, outgoing: Request, answer: (response: Response) => Answer): Promise<Response> {
  trip.stale?.body.retain();
  try {
    const response = await trip.visit.next(outgoing);
    await trip.confirmed;
    return await answer(response);
  } finally {
    trip.stale?.body.release();
  }
}

function answerTrip(trip: Trip, response: Response, asked: Asked): Answer {
  const { visit, stale } = trip;
  if (isInstruction(visit, response)) return passOn(trip, response, 'handoff', undefined);
  if (ERRORS.has(response.status)) {
    const standIn = answerInstead(trip, response);
    if (standIn !== undefined) return standIn;
  } else if (stale !== undefined && asked.rewritten && confirms(visit, stale, response)) {
    return answerRevalidated(trip, stale, response, asked);
  } else if (stale !== undefined && asked.rewritten && response.status === 304) {
    // It is about some other response than the stored one, or the body is gone: there is nothing to serve.
    if (stale.body.intact) drop(visit, stale);
    return fetchFromOrigin({ ...trip, stale: undefined });
  } else if (isOurDoing(trip, response, asked)) {
    discard(response.body);
    return fetchFromOrigin({ ...trip, asks: 'verbatim' });
  }
  return answerFetched(trip, response, asked);
}

/** Whether the origin may have refused what the cache made of the request, where it would not refuse the client's own. */
function isOurDoing({ visit, stale }: Trip, { status, cause }: Response, { rewritten, widened }: Asked): boolean {
  const { request, wants } = visit;
  if (!rewritten || cause !== undefined || visit.background) return false;
  if (status === 416) return widened;
  return (wants.ranged || wants.conditional || stale !== undefined) && mayRejectSignature(request, status);
}

function confirms({ request, wants }: Visit, stale: Entry, { status, headers }: Response): boolean {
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
export function answerStale(visit: Visit, stale: Entry, status: number, cause: Cause | undefined): Answer | undefined {
  const { cache, wants } = visit;
  const now = cache.now();
  const dropped = cause === causes.upstreamReset;
  if (!stale.body.intact || !coversError(stale.freshness, stale.age(now), wants, cache.policy, dropped)) return;
  note(visit, 'stale');
  const why = cause === undefined ? `fwd-status=${status}` : `detail=${cause.name}`;
  return answerFrom(visit, stale, reusedHeaders(visit, stale, now, `fwd=stale; ${why}`));
}

function answerInstead({ visit, flight, stale, mark }: Trip, { status, cause, body }: Response): Answer | undefined {
  const entry = stale !== undefined && !visit.cache.purges.since(mark, stale) ? stale : undefined;
  const answer = entry && answerStale(visit, entry, status, cause);
  if (answer !== undefined) discard(body);
  if (answer !== undefined || cause !== undefined) flight.land({ kind: 'error', status, cause, entry });
  return answer;
}

function answerRevalidated(trip: Trip, stale: Entry, response: Response, departure: Departure): Answer {
  const { visit, flight, forward } = trip;
  discard(response.body);
  // The stored Date would make the renewed response look as old as it was.
  const headers = updatedHeaders(stale.headers.clone().delete('date'), response.headers);
  const { entry, current, refusal } = readmit(visit, stale, headers, departure);
  if (refusal !== undefined) refuse(trip, refusal, response.status);
  else {
    if (!current || entry.variant !== stale.variant) visit.cache.memory.remove(stale);
    expectSharing(visit, entry);
  }
  flight.land(current ? { kind: 'revalidated', entry } : undefined);
  note(visit, 'revalidated');
  return answerFrom(visit, entry, addStatus(headers, `fwd=${forward}; fwd-status=${response.status}`));
}

function answerFetched(trip: Trip, response: Response, asked: Asked): Answer {
  const { visit, flight, forward, stale } = trip;
  const { status } = response;
  if (visit.request.method === 'HEAD') {
    if (stale !== undefined && status < 500 && asked.rewritten) drop(visit, stale);
    return passOn(trip, response, undefined, asked);
  }
  const extent = status === 206 && !asked.widened ? undefined : extentOf(response);
  const inBlocks = extent !== undefined && response.cause === undefined && suitsBlocks(visit, response, extent);
  const isPart = extent !== undefined && extent.end - extent.start < extent.length;
  if (isPart && !inBlocks) return answerLonePart(trip, response, extent, asked);

  const whole = status === 206 && extent ? new Response(200, wholeHeaders(response.headers), response.body) : response;
  const { signal } = flight;
  const admitted = inBlocks
    ? admitBlocks(visit, whole.headers, {
        response,
        extent,
        departure: asked,
        signal,
        askedForPart: asked.widened,
        stale,
      })
    : admit(visit, whole, asked);
  if (typeof admitted === 'string') return passOn(trip, response, admitted, asked);

  const { entry, current } = admitted;
  try {
    if (stale !== undefined) visit.cache.memory.remove(stale);
    expectSharing(visit, entry);
    flight.land(current ? { kind: 'fetched', entry } : undefined);
    note(visit, 'miss');
    addStatus(whole.headers, `fwd=${forward}; fwd-status=${status}${current ? '; stored' : ''}`);
    return answerFrom(visit, entry, whole.headers, 'fetcher');
  } finally {
    entry.body.release();
  }
}

/** A part that no validator ties to others. A small object is then fetched whole, and of a larger one only the part is served. */
function answerLonePart(trip: Trip, response: Response, { length }: Extent, asked: Asked): Answer {
  const { visit, stale } = trip;
  const verdict = describe(visit, 200, wholeHeaders(response.headers), asked);
  if (typeof verdict === 'string') return passOn(trip, response, verdict, asked);
  if (length > Math.min(MAX_REFETCHED_BYTES, visit.cache.policy.maxObjectSize)) {
    return passOn(trip, response, 'no_validator', asked);
  }
  discard(response.body);
  return fetchFromOrigin({ ...trip, stale, asks: 'whole' });
}

function passOn(trip: Trip, response: Response, refusal: Refusal | undefined, asked: Asked | undefined): Answer {
  const { visit, flight, forward } = trip;
  const { status } = response;
  const failed = response.cause !== undefined && status >= 499;
  if (refusal !== undefined && !failed) refuse(trip, refusal, status);
  flight.land(undefined);
  visit.request.signal.on(() => flight.signal.cancel());
  note(visit, refusal === undefined || failed ? 'miss' : 'uncacheable');
  withStatus(response, `fwd=${forward}; fwd-status=${status}${refusal === undefined ? '' : `; detail=${refusal}`}`);
  return asked?.rewritten ? narrow(visit, response, asked.widened && status === 200) : response;
}

function refuse({ visit, stale }: Trip, refusal: Refusal, status: number): void {
  const { cache, request } = visit;
  cache.metrics.refusals.series(refusal).value++;
  request.span?.set('hopgate.cache.not_stored', refusal);
  // The answer to a client's own Range or conditional says nothing of whether the whole response could be stored.
  if (refusal === 'status' && (status === 206 || status === 304 || status === 416)) return;
  const transient = status >= 500 || status === 429;
  // A request for the whole of an object without validators can be stored, and should soon be shared again.
  cache.passes.add(visit, transient || refusal === 'no_validator' ? ERROR_PASS_MS : undefined);
  const aboutTheClient = refusal === 'authorization' || refusal === 'cookie';
  if (stale !== undefined && !transient && !aboutTheClient) drop(visit, stale);
}

function expectSharing(visit: Visit, entry: Entry): void {
  const { cache } = visit;
  if (isShareable(entry.freshness, cache.policy)) cache.passes.delete(visit);
  else cache.passes.add(visit);
}
