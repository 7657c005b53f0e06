import { discard } from '../../engine/body.ts';
import { causes, localReply } from '../../engine/failure.ts';
import type { Answer } from '../../engine/filter.ts';
import type { Response } from '../../engine/message.ts';
import { log } from '../../services/telemetry/log.ts';
import { BlockBody } from './blocks/body.ts';
import type { Entry } from './entry.ts';
import { answerStale, type Forward, fetchFromOrigin, type Trip } from './fetch.ts';
import { Flight, type Landing } from './flights.ts';
import { MemoryBody } from './memory/body.ts';
import type { Outcome } from './metrics.ts';
import { answerFrom, firstReaderOf, notCached, reusedHeaders } from './respond.ts';
import { onceBegun } from './reuse-blocks.ts';
import { freshUntil, isShareable, judge, lifetimeOf, suits } from './rules/freshness.ts';
import { select, variantOf } from './rules/vary.ts';
import { isPersonal } from './rules/wants.ts';
import { awaitTurn } from './tiers/turns.ts';
import { inBackground, note, type Visit } from './visit.ts';

/** A request waits for at most this many fetches by others, each of which may turn out to be for another variant. */
const MAX_WAITS = 3;

type Known = Pick<Trip, 'stale' | 'confirmed'>;
const NOTHING_KNOWN: Known = { stale: undefined, confirmed: undefined };

/** Answers a GET or HEAD. A hit in memory takes no promise. */
export function lookUp(visit: Visit): Answer {
  return reuse(visit, inMemory(visit)) ?? (mayCollapse(visit) ? collapse(visit) : flyAlone(visit));
}

function usable(visit: Visit, entries: readonly Entry[]): Entry | undefined {
  const { request, wants } = visit;
  const entry = select(entries, request.headers);
  // It may have been stored before a policy gave that header its meaning.
  if (entry === undefined || entry.headers.has(request.hop.handoffHeader)) return undefined;
  // The blocks that are missing could not be asked for under its signature.
  if (wants.signed && entry.body instanceof BlockBody) return undefined;
  return takesReaders(visit, entry) && suits(entry.freshness, wants) ? entry : undefined;
}

/** One backend connection that hangs in mid-body must not hang every later request for its URL. */
function takesReaders({ cache }: Visit, { body }: Entry): boolean {
  const fill = body instanceof MemoryBody ? body.fill : undefined;
  return body.intact && (fill === undefined || cache.now() - fill.movedAt < cache.patience);
}

function known(visit: Visit): Entry | undefined {
  return usable(visit, visit.cache.memory.variants(visit.key));
}

/** With its body too. */
function inMemory(visit: Visit): Entry | undefined {
  const entry = known(visit);
  return entry?.body.resident ? entry : undefined;
}

/** An answer from `entry`, where it needs no word from the origin first. */
function reuse(visit: Visit, entry: Entry | undefined): Answer | undefined {
  if (entry === undefined) return undefined;
  const { cache } = visit;
  const now = cache.now();
  const verdict = judge(entry.freshness, entry.age(now), visit.wants, cache.policy);
  if (verdict === 'validate' || (verdict === 'refresh' && visit.wants.signed)) return undefined;
  cache.memory.touch(entry, now);
  const answer = answerReused(visit, entry, now, verdict === 'fresh' ? 'hit' : 'stale', 'hit');
  if (verdict === 'refresh') refresh(visit, entry);
  return answer;
}

function answerReused(visit: Visit, entry: Entry, now: number, outcome: Outcome, parameters: string): Answer {
  const answer = answerFrom(visit, entry, reusedHeaders(visit, entry, now, parameters));
  const reader = entry.body instanceof BlockBody && !visit.background ? firstReaderOf(answer) : undefined;
  if (reader !== undefined) return onceBegun(visit, answer as Response, reader, outcome, lookUp);
  note(visit, outcome);
  return answer;
}

/** Requests for different variants do not wait for each other, once it is known which headers tell them apart. */
function flightName({ key, request }: Visit, selected: Entry | undefined, vary: readonly string[] = []): string {
  const variant = selected?.variant ?? variantOf(vary, request.headers);
  return variant === '' ? key : `${key}\n\n${variant}`;
}

function mayCollapse(visit: Visit): boolean {
  const { cache, wants } = visit;
  return !wants.directives.onlyIfCached && !wants.signedIn && !cache.passes.has(visit);
}

/** Whether it could use the answer to a request that left before it came. */
function mayWait({ wants: { directives } }: Visit): boolean {
  return !directives.noCache && directives.maxAge !== 0;
}

/** Whether its own fetch brings what others could use. */
function mayLead({ request, wants }: Visit): boolean {
  return request.method === 'GET' && !(wants.signed && (wants.ranged || wants.conditional));
}

async function collapse(visit: Visit): Promise<Response> {
  const { cache, key, request } = visit;
  let vary = cache.memory.variants(key)[0]?.vary;
  for (let waits = 0; waits < MAX_WAITS && mayCollapse(visit); waits++) {
    const name = flightName(visit, known(visit), vary);
    const flight = cache.flights.get(name);
    if (flight === undefined && mayLead(visit)) return lead(visit, name);
    if (flight === undefined || !mayWait(visit)) break;
    const landing = await flight.wait(request.signal, cache.longestWait);
    if (request.signal.cancelled) return cancelled();
    const answer = share(visit, landing) ?? reuse(visit, inMemory(visit));
    if (answer !== undefined) return answer;
    vary = landing?.entry?.vary ?? vary;
  }
  return flyAlone(visit);
}

function flyAlone(visit: Visit): Answer {
  const flight = new Flight();
  flight.attend(visit.request.signal);
  return fly(visit, flight);
}

/** An answer from what another request fetched, where this one could have had it from the cache. */
function share(visit: Visit, landing: Landing): Answer | undefined {
  if (landing === undefined) return undefined;
  const { cache } = visit;
  const entry = landing.entry && usable(visit, [landing.entry]);
  if (landing.kind === 'error') {
    const { status, cause } = landing;
    const stale = entry ?? inMemory(visit);
    const answer = stale && answerStale(visit, stale, status, cause);
    // A backend that cannot be reached is the same for all. Any other failure may be the first request's own.
    if (answer !== undefined || cause === undefined || status < 502) return answer;
    note(visit, 'collapsed');
    return localReply(cause, 'The backend did not answer');
  }
  if (landing.kind === 'found') return reuse(visit, entry);
  // Its age does not count: behind an origin that is slower than the lifetime, each waiter would fetch in turn.
  if (entry === undefined || !isShareable(entry.freshness, cache.policy)) return undefined;
  const now = cache.now();
  const { maxAge, minFresh } = visit.wants.directives;
  const isDemanding = maxAge !== undefined || minFresh !== undefined;
  if (isDemanding && judge(entry.freshness, entry.age(now), visit.wants, cache.policy) !== 'fresh') return undefined;
  if (lifetimeOf(entry.freshness, cache.policy, isPersonal(visit.wants)) === 0 && !entry.freshness.public)
    return undefined;
  cache.memory.touch(entry, now);
  const forward = landing.kind === 'fetched' ? 'fwd=miss' : 'fwd=stale; fwd-status=304';
  return answerReused(visit, entry, now, 'collapsed', `${forward}; collapsed`);
}

function cancelled(): Response {
  return localReply(causes.cancelled, 'The request was cancelled');
}

/** The flight goes on for its waiters when the request that began it leaves. */
function lead(visit: Visit, name: string): Promise<Response> {
  const flight = visit.cache.flights.start(name, () => visit.cache.passes.add(visit));
  const { signal } = visit.request;
  flight.attend(signal);
  return new Promise((resolve, reject) => {
    signal.on(() => resolve(cancelled()));
    (async () => fly(visit, flight, name))()
      .then(resolve, reject)
      .finally(() => flight.land(undefined));
  });
}

/** The newest entry for this request in memory and the tiers. A body in Redis is confirmed while other work goes on. */
async function bestKnown(visit: Visit): Promise<Known> {
  const { cache, key, request } = visit;
  const { mark } = cache.purges;
  let own = known(visit);
  const confirmed = own?.body.resident === false ? cache.shared?.confirm(own.body) : undefined;
  // Another process may have fetched or renewed it, which is no help where every use must be validated.
  if (own !== undefined && lifetimeOf(own.freshness, cache.policy) === 0) return { stale: own, confirmed };
  for (const tier of cache.tiers) {
    if (!tier.available) continue;
    const [found] = await Promise.all([tier.find(key, request.headers, own), confirmed]);
    own = (found && usable(visit, [found])) ?? inMemory(visit) ?? (own?.body.intact ? own : undefined);
    if (own === undefined || own !== found) continue;
    if (tier === cache.shared && own.body instanceof BlockBody)
      cache.disk?.save(own, { policy: cache.policy, mark, shared: true });
    if (!needsOrigin(visit, own)) break;
  }
  return { stale: own, confirmed };
}

function needsOrigin({ cache, wants, background }: Visit, entry: Entry | undefined): boolean {
  const verdict = entry && judge(entry.freshness, entry.age(cache.now()), wants, cache.policy);
  return verdict === undefined || (background ? verdict !== 'fresh' : verdict === 'validate');
}

/** `name`: the flight's, where others may wait for it. */
function fly(visit: Visit, flight: Flight, name?: string): Answer {
  const { tiers, purges } = visit.cache;
  if (tiers.length > 0) return flyByTiers(visit, flight, name);
  const stale = inMemory(visit);
  if (stale === undefined) return askOrigin(visit, flight, purges.mark, NOTHING_KNOWN);
  return flyWith(visit, flight, purges.mark, { stale, confirmed: undefined });
}

async function flyByTiers(visit: Visit, flight: Flight, name: string | undefined): Promise<Response> {
  const { tiers, purges, policy, longestWait } = visit.cache;
  let { mark } = purges;
  let best = await bestKnown(visit);
  for (const tier of tiers) {
    if (name === undefined || !mayWait(visit) || !needsOrigin(visit, best.stale)) break;
    if (best.stale !== undefined && !isShareable(best.stale.freshness, policy)) break;
    const turn = await awaitTurn(tier, name, flight, longestWait);
    if (turn === 'first') continue;
    const before = best.stale?.receivedAt;
    mark = purges.mark;
    best = await bestKnown(visit);
    const entry = best.stale;
    if (turn !== 'waited' || entry === undefined || entry.receivedAt === before || !needsOrigin(visit, entry)) continue;
    // Behind an origin that is slower than the lifetime it is stale already, and each process would fetch in turn.
    await best.confirmed;
    const answer = Number.isFinite(entry.freshness.purgedAtAge) ? undefined : share(visit, { kind: 'fetched', entry });
    if (answer === undefined) continue;
    flight.land({ kind: 'fetched', entry });
    return answer;
  }
  return flight.signal.cancelled ? cancelled() : flyWith(visit, flight, mark, best);
}

async function flyWith(visit: Visit, flight: Flight, mark: number, best: Known): Promise<Response> {
  const { cache } = visit;
  const { stale, confirmed } = best;
  if (stale !== undefined) {
    if (!needsOrigin(visit, stale)) {
      await confirmed;
      if (stale.body.intact && !cache.purges.since(mark, stale)) {
        flight.land({ kind: 'found', entry: stale });
        const answer = reuse(visit, stale);
        if (answer !== undefined) return answer;
      }
    }
    cache.memory.touch(stale, cache.now());
  }
  return askOrigin(visit, flight, mark, best);
}

function askOrigin(visit: Visit, flight: Flight, mark: number, { stale, confirmed }: Known): Answer {
  if (visit.wants.directives.onlyIfCached) {
    note(visit, 'miss');
    return notCached();
  }
  const whole = stale?.body.intact ? stale : undefined;
  return fetchFromOrigin({ visit, flight, stale: whole, confirmed, mark, forward: forwardReason(visit, whole) });
}

function forwardReason(visit: Visit, stale: Entry | undefined): Forward {
  const { cache, key, request } = visit;
  if (stale !== undefined) {
    return stale.age(cache.now()) < freshUntil(stale.freshness, cache.policy) ? 'request' : 'stale';
  }
  const variants = cache.memory.variants(key).filter((entry) => takesReaders(visit, entry));
  if (variants.length === 0) return 'uri-miss';
  return select(variants, request.headers) === undefined ? 'vary-miss' : 'request';
}

function refresh(visit: Visit, entry: Entry): void {
  const { cache, wants } = visit;
  const name = flightName(visit, entry);
  if (wants.directives.onlyIfCached || cache.flights.get(name) !== undefined) return;

  const background = inBackground(visit);
  lead(background, name)
    .then((response) => discard(response.body))
    .catch((err) => log.error({ err }, 'A background revalidation failed'))
    .finally(() => background.request.exchange.end('complete'));
}
