// Decides whether a response is stored, and makes its entry.
import { hostOf } from '../../../engine/authority.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import type { Response } from '../../../engine/response.ts';
import type { Address } from '../purge.ts';
import { responseDirectives } from '../rules/directives.ts';
import { ageOnArrival, freshnessOf, lifetimeOf, overrideOf } from '../rules/freshness.ts';
import { keyedQuery, queryRuleOf } from '../rules/query.ts';
import { type Extent, offersRanges, wholeHeaders } from '../rules/range.ts';
import { prohibitionOf, refusalOf, storedFields, type WhyNotStored } from '../rules/storable.ts';
import { untriedNames, variantOf, varyNames } from '../rules/vary.ts';
import { askedBy, hasStrongValidator, versionOf } from '../rules/version.ts';
import { isPersonal } from '../rules/wants.ts';
import { BLOCK_BYTES, blockCount } from '../storage/block.ts';
import { type BodyRecord, newId } from '../storage/body.ts';
import { Entry, type EntryRecord } from '../storage/entry.ts';
import { Fill, fillsOf } from '../storage/fill.ts';
import { hold } from './respond.ts';
import { isInstruction, type SentRequest, type Transaction } from './transaction.ts';

/** An origin that does not offer ranges is still asked for one of a larger body, in case it takes them. */
const MAX_RANGELESS_BYTES = 64 << 20;

export interface Admitted {
  entry: Entry;
  /** False where a purge or a later response came first: it is good only for the request that fetched it. */
  current: boolean;
  /** Resolves once other processes can find it, or never will. */
  stored: Promise<unknown> | undefined;
}

export interface ReceivedResponse {
  response: Response;
  /** Unset where it does not say which bytes it holds. */
  extent: Extent | undefined;
  sent: SentRequest;
  /** Ends the request that brought it. */
  signal: Cancellation;
  /** The entry that it replaces. */
  stale?: Entry | undefined;
}

export function addressOf({ cache, request }: Transaction): Address {
  const { authority, path, query } = request;
  const queryRule = queryRuleOf(cache.policy.key);
  const { namespace } = request.hop.route.config;
  return { namespace, host: hostOf(authority), path, query: keyedQuery(query, queryRule), queryRule };
}

/**
 * Why a response must not be stored, or else a function that makes its entry. It adds a Date to `headers` if they have
 * none.
 */
function describe(
  transaction: Transaction,
  status: number,
  headers: HeaderList,
  sent: SentRequest,
): WhyNotStored | ((body: BodyRecord) => Entry) {
  const { cache, request, wants, key } = transaction;
  const receivedAt = cache.now();
  // RFC 9110 section 6.6.1.
  if (!headers.has('date')) headers.add('Date', new Date(receivedAt).toUTCString());
  const directives = responseDirectives(headers);
  const forbidden = prohibitionOf(status, directives);
  if (forbidden !== undefined) return forbidden;
  const anonymous = !isPersonal(wants) && !headers.has('set-cookie');
  const freshness = freshnessOf(status, headers, directives, receivedAt, anonymous);
  // An Age that was gathered on the way here belongs to the lifetime that the policy overrules.
  const age = overrideOf(freshness, cache.policy) === undefined ? ageOnArrival(headers, sent.at, receivedAt) : 0;
  const record = ({ id, length, ranges }: BodyRecord): EntryRecord => ({
    address: addressOf(transaction),
    variant: variantOf(varyNames(headers), request.headers),
    notFor: untriedNames(cache.front.variants(key), varyNames(headers), request.headers),
    status,
    headers: [...storedFields(headers, directives)],
    anonymous,
    requestedAt: sent.at,
    receivedAt,
    bornAt: receivedAt - age,
    body: { id, length, ranges },
  });
  const refusal = refusalOf(headers, freshness, wants, cache.policy);
  return refusal ?? ((body) => new Entry(key, JSON.stringify(record(body)), sent.mark));
}

/** Set if more of the body can be fetched with a Range, and a strong validator can show that it is the same version. */
function rangesOf(transaction: Transaction, { response, extent }: ReceivedResponse): BodyRecord['ranges'] {
  const { cache, wants, request } = transaction;
  if (extent === undefined || extent.length <= BLOCK_BYTES || wants.signed || request.method !== 'GET')
    return undefined;
  const first = blockCount(extent.start) * BLOCK_BYTES;
  const hasBlock = first < extent.length && Math.min(first + BLOCK_BYTES, extent.length) <= extent.end;
  if (!hasBlock || !hasStrongValidator(response.headers, cache.now())) return undefined;
  const version = versionOf(response.headers, extent.length);
  return cache.versions.saw(transaction, version) ? { version, asked: askedBy(request.headers) } : undefined;
}

/**
 * Stores a response: a fill takes over its body, and a 206 for the cache's own Range becomes a 200. A response that is
 * refused is left as it was.
 */
export function admit(transaction: Transaction, received: ReceivedResponse): Admitted | WhyNotStored {
  const { cache } = transaction;
  const { store, policy } = cache;
  const { response, extent, sent, signal, stale } = received;
  if (response.cause !== undefined) return 'gateway_reply';
  if (isInstruction(transaction, response)) return 'handoff';
  const isPart = response.status === 206 && extent !== undefined;
  const [status, headers] = isPart ? [200, wholeHeaders(response.headers)] : [response.status, response.headers];
  const toEntry = describe(transaction, status, headers, sent);
  if (typeof toEntry === 'string') return toEntry;

  const ranges = rangesOf(transaction, received);
  const length = extent?.length ?? (response.body === undefined ? 0 : response.body.length);
  const { start, end } = extent ?? { start: 0, end: length ?? Number.POSITIVE_INFINITY };
  if (ranges === undefined && end - start < (length ?? 0)) return 'no_validator';
  if ((length ?? 0) > policy.maxObjectSize && !(ranges !== undefined && policy.anySize)) return 'too_large';
  if (ranges === undefined && !store.takes(length ?? 0)) return 'no_room';

  const entry = toEntry({ id: newId(length ?? policy.maxObjectSize), length, ranges });
  // An origin that ignores conditional requests sends the same version again, whose blocks are still good.
  const isSame = ranges !== undefined && stale?.body.ranges?.version === ranges.version;
  if (isSame && !stale.body.dropped && !cache.purges.since(sent.mark, stale)) entry.body = stale.body;
  const { body } = entry;
  body.takesRanges = isPart || (sent.range === undefined && (offersRanges(headers) || end > MAX_RANGELESS_BYTES));
  hold(transaction, entry);
  const current = store.add(entry);
  body.dropped ||= !current && !isSame;

  function onRefusal(reason: WhyNotStored): void {
    cache.metrics.refusals.series(reason).value++;
    cache.hitForPass.add(transaction);
  }
  // Before the head is stored, so that another process which finds that also finds the first block locked.
  const fill = new Fill(store, entry, { start, end, body: response.body, signal }, { onRefusal });
  Object.assign(response, { status, headers, body: undefined });
  return { entry, current, stored: ranges === undefined ? fill.stored : current ? store.save(entry) : undefined };
}

/** Gives the body of `stale` the headers that its validation brought (RFC 9111 section 4.3.4). */
export function readmit(
  transaction: Transaction,
  stale: Entry,
  headers: HeaderList,
  sent: SentRequest,
): Admitted | WhyNotStored {
  const { store, purges, policy } = transaction.cache;
  const toEntry = describe(transaction, stale.status, headers, sent);
  if (typeof toEntry === 'string') return toEntry;
  const { body } = stale;
  const entry = toEntry(body);
  entry.body = body;
  const current = !purges.since(sent.mark, stale) && store.add(entry);
  // A response that is validated at every use would otherwise cost the tiers writes at every use, for nothing.
  const alwaysValidated = lifetimeOf(stale.freshness, policy) + lifetimeOf(entry.freshness, policy) === 0;
  const isNews = !(alwaysValidated && String(stale.tags) === String(entry.tags));
  const isWhole = body.ranges !== undefined || fillsOf(body).length === 0;
  return { entry, current, stored: current && isNews && isWhole ? store.save(entry) : undefined };
}
