import { hostOf } from '../../engine/authority.ts';
import { isStream } from '../../engine/body.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Response } from '../../engine/message.ts';
import { type Address, Entry, type EntryRecord, type StoredBody } from './entry.ts';
import { MemoryBody } from './memory/body.ts';
import { Fill, type FillResult } from './memory/fill.ts';
import { responseDirectives } from './rules/directives.ts';
import { ageOnArrival, freshnessOf, lifetimeOf, overrideOf } from './rules/freshness.ts';
import { keyedQuery, queryRuleOf } from './rules/query.ts';
import { prohibitionOf, type Refusal, refusalOf, storedFields } from './rules/storable.ts';
import { untriedNames, variantOf, varyNames } from './rules/vary.ts';
import { isPersonal } from './rules/wants.ts';
import type { CacheTransaction } from './transaction.ts';

/** When a request left for the origin, by the clock and in the order of purges. */
export interface FetchStart {
  at: number;
  mark: number;
}

/** Its holder releases the entry's body once it has answered from it. */
export interface Admitted {
  entry: Entry;
  /** False where a purge or a later response came first: it is good only for the request that fetched it. */
  current: boolean;
}

/** Whether it asks the gateway for something, and so is an answer to this one request and not for any client. */
export function isInstruction({ request }: CacheTransaction, { headers, restart }: Response): boolean {
  return restart !== undefined || headers.has(request.hop.handoffHeader) || headers.has('x-accel-redirect');
}

export function addressOf({ cache, request }: CacheTransaction): Address {
  const { authority, path, query } = request;
  const queryRule = queryRuleOf(cache.policy.key);
  const { namespace } = request.hop.route.config;
  return { namespace, host: hostOf(authority), path, query: keyedQuery(query, queryRule), queryRule };
}

/** Why a response must not be stored, or else the way to its entry. It gives `headers` a Date if they have none. */
export function describe(
  transaction: CacheTransaction,
  status: number,
  headers: HeaderList,
  fetchStart: FetchStart,
): Refusal | ((body: StoredBody) => Entry) {
  const { cache, request, wants } = transaction;
  const receivedAt = cache.now();
  // RFC 9110 section 6.6.1.
  if (!headers.has('date')) headers.add('Date', new Date(receivedAt).toUTCString());
  const directives = responseDirectives(headers);
  const forbidden = prohibitionOf(status, directives);
  if (forbidden !== undefined) return forbidden;
  const anonymous = !isPersonal(wants) && !headers.has('set-cookie');
  const freshness = freshnessOf(status, headers, directives, receivedAt, anonymous);
  // An Age that was gathered on the way here belongs to the lifetime that the policy overrules.
  const age = overrideOf(freshness, cache.policy) === undefined ? ageOnArrival(headers, fetchStart.at, receivedAt) : 0;
  const record = (): EntryRecord => ({
    address: addressOf(transaction),
    variant: variantOf(varyNames(headers), request.headers),
    notFor: untriedNames(cache.memory.variants(transaction.key), varyNames(headers), request.headers),
    status,
    headers: [...storedFields(headers, directives)],
    anonymous,
    requestedAt: fetchStart.at,
    receivedAt,
    bornAt: receivedAt - age,
  });
  const refusal = refusalOf(headers, freshness, wants, cache.policy);
  return refusal ?? ((body) => new Entry(transaction.key, JSON.stringify(record()), body));
}

/** Stores a response, whose body is then the entry's to read. A refused one is left as it was. */
export function admit(transaction: CacheTransaction, response: Response, fetchStart: FetchStart): Admitted | Refusal {
  const { memory, shared, purges, policy, now } = transaction.cache;
  if (response.cause !== undefined) return 'gateway_reply';
  if (isInstruction(transaction, response)) return 'handoff';
  const toEntry = describe(transaction, response.status, response.headers, fetchStart);
  if (typeof toEntry === 'string') return toEntry;

  const source = response.body;
  const length = source === undefined ? 0 : source.length;
  if (length !== undefined && length > policy.maxObjectSize) return 'too_large';
  const body = new MemoryBody(memory, length);
  const entry = toEntry(body);
  const fits = body.reserve(length ?? 0);
  // With a shared store, a body that memory has no room for can still flow through to Redis.
  if (!fits && !(isStream(source) && shared?.takes(length ?? 0))) return 'no_room';

  if (isStream(source)) {
    const onResult = (result: FillResult) => afterFill(transaction, body, result);
    new Fill(body, source, { budget: memory, limit: policy.maxObjectSize, keep: fits, now, onResult });
  } else if (source !== undefined) body.append(source);

  const current = !purges.since(fetchStart.mark, entry) && (!fits || memory.add(entry));
  if (current) saveToTiers(transaction, entry, fetchStart, 'save');
  return { entry, current };
}

export function saveToTiers(
  { cache }: CacheTransaction,
  entry: Entry,
  { mark }: Pick<FetchStart, 'mark'>,
  how: 'save' | 'update',
): void {
  if (cache.tiers.length === 0) return;
  const saving = { policy: cache.policy, mark, shared: cache.shared?.takes(entry.body.length ?? 0) ?? false };
  for (const tier of cache.tiers) tier[how](entry, saving);
}

function afterFill(transaction: CacheTransaction, body: MemoryBody, result: FillResult): void {
  const { cache, key } = transaction;
  for (const entry of cache.memory.variants(key)) {
    if (entry.body !== body) continue;
    if (result === 'complete') cache.memory.reweigh(entry);
    else cache.memory.remove(entry);
  }
  if (result === 'complete' || result === 'failed') return;
  cache.metrics.refusals.series(result).value++;
  if (result === 'too_large' || cache.shared === undefined || body.length === undefined)
    cache.hitForPass.add(transaction);
}

/** Gives the body of `stale` the headers that its validation brought (RFC 9111 section 4.3.4). */
export function readmit(
  transaction: CacheTransaction,
  stale: Entry,
  headers: HeaderList,
  fetchStart: FetchStart,
): { entry: Entry; current: boolean; refusal: Refusal | undefined } {
  const { memory, purges, policy } = transaction.cache;
  const toEntry = describe(transaction, stale.status, headers, fetchStart);
  if (typeof toEntry === 'string') return { entry: stale, current: false, refusal: toEntry };
  const entry = toEntry(stale.body);
  const purged = purges.since(fetchStart.mark, stale) || purges.since(fetchStart.mark, entry);
  const current = !purged && entry.body.intact && memory.add(entry);
  // A response that is validated at every use would otherwise cost the tiers writes at every use, for nothing.
  const alwaysValidated = lifetimeOf(stale.freshness, policy) + lifetimeOf(entry.freshness, policy) === 0;
  if (current && !(alwaysValidated && String(stale.tags) === String(entry.tags))) {
    saveToTiers(transaction, entry, fetchStart, 'update');
  }
  return { entry, current, refusal: undefined };
}
