import { discard } from '../../engine/body.ts';
import { type Cause, causes } from '../../engine/failure.ts';
import { type Answer, mapAnswer } from '../../engine/filter.ts';
import type { Request, Response } from '../../engine/message.ts';
import { admit, type Departure, isInstruction, readmit } from './admit.ts';
import type { Entry } from './entry.ts';
import type { Flight } from './flights.ts';
import { addStatus, answerFrom, narrow, reusedHeaders, withStatus } from './respond.ts';
import { coversError, isShareable } from './rules/freshness.ts';
import { hasValidator, type Refusal } from './rules/storable.ts';
import { askForWhole, describesSame, updatedHeaders } from './rules/validation.ts';
import { isPersonal } from './rules/wants.ts';
import { note, type Visit } from './visit.ts';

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
}

/** RFC 5861 section 4. */
const ERRORS = new Set([500, 502, 503, 504]);
/** An origin that is failing now may be well in a moment, and then its requests should be collapsed again. */
const ERROR_PASS_MS = 5000;

/** Asks the origin, lands the flight with what others may share, and answers the visit. */
export function fetchFromOrigin(trip: Trip): Answer {
  const { visit, flight, stale, confirmed } = trip;
  const { cache, request } = visit;
  const outgoing = request.clone();
  outgoing.signal = flight.signal;
  // Only a whole response fills the cache. Where none is expected to, the origin can do the client's work best.
  const whole = stale !== undefined || (request.method === 'GET' && !cache.passes.has(visit));
  if (whole) askForWhole(outgoing.headers, stale?.headers);
  const departure: Departure = { at: cache.now(), mark: trip.mark };
  const answer = (response: Response): Answer => answerTrip(trip, response, departure, whole);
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

function answerTrip(trip: Trip, response: Response, departure: Departure, whole: boolean): Answer {
  const { visit, stale } = trip;
  if (isInstruction(visit, response)) return passOn(trip, response, 'handoff', false);
  if (ERRORS.has(response.status)) {
    const standIn = answerInstead(trip, response);
    if (standIn !== undefined) return standIn;
  } else if (stale !== undefined && confirms(visit, stale, response)) {
    return answerRevalidated(trip, stale, response, departure);
  } else if (stale !== undefined && response.status === 304) {
    // It is about some other response than the stored one, or the body is gone: there is nothing to serve.
    if (stale.body.intact) drop(visit, stale);
    return fetchFromOrigin({ ...trip, stale: undefined });
  }
  return answerFetched(trip, response, departure, whole);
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

function answerFetched(trip: Trip, response: Response, departure: Departure, whole: boolean): Answer {
  const { visit, flight, forward, stale } = trip;
  const { status, headers } = response;
  if (visit.request.method === 'HEAD') {
    if (stale !== undefined && status < 500) drop(visit, stale);
    return passOn(trip, response, undefined, whole);
  }
  const admitted = admit(visit, response, departure);
  if (typeof admitted === 'string') return passOn(trip, response, admitted, whole);

  const { entry, current } = admitted;
  try {
    if (stale !== undefined) visit.cache.memory.remove(stale);
    expectSharing(visit, entry);
    flight.land(current ? { kind: 'fetched', entry } : undefined);
    note(visit, 'miss');
    addStatus(headers, `fwd=${forward}; fwd-status=${status}${current ? '; stored' : ''}`);
    return answerFrom(visit, entry, headers, 'fetcher');
  } finally {
    entry.body.release();
  }
}

function passOn(trip: Trip, response: Response, refusal: Refusal | undefined, narrowed: boolean): Answer {
  const { visit, flight, forward } = trip;
  const { status } = response;
  const failed = response.cause !== undefined && status >= 499;
  if (refusal !== undefined && !failed) refuse(trip, refusal, status);
  flight.land(undefined);
  visit.request.signal.on(() => flight.signal.cancel());
  note(visit, refusal === undefined || failed ? 'miss' : 'uncacheable');
  withStatus(response, `fwd=${forward}; fwd-status=${status}${refusal === undefined ? '' : `; detail=${refusal}`}`);
  return narrowed ? narrow(visit, response) : response;
}

function refuse({ visit, stale }: Trip, refusal: Refusal, status: number): void {
  const { cache, request } = visit;
  cache.metrics.refusals.series(refusal).value++;
  request.span?.set('hopgate.cache.not_stored', refusal);
  // The answer to a client's own Range or conditional says nothing of whether the whole response could be stored.
  if (refusal === 'status' && (status === 206 || status === 304 || status === 416)) return;
  const transient = status >= 500 || status === 429;
  cache.passes.add(visit, transient ? ERROR_PASS_MS : undefined);
  const aboutTheClient = refusal === 'authorization' || refusal === 'cookie';
  if (stale !== undefined && !transient && !aboutTheClient) drop(visit, stale);
}

function expectSharing(visit: Visit, entry: Entry): void {
  const { cache } = visit;
  if (isShareable(entry.freshness, cache.policy)) cache.passes.delete(visit);
  else cache.passes.add(visit);
}

function drop({ cache }: Visit, entry: Entry): void {
  cache.memory.remove(entry);
  cache.shared?.remove(entry.body);
}
