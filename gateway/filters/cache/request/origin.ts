// Asks the origin for bytes of a stored response, and makes sure that the answer is of the same version.
import { type Body, discard } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Request } from '../../../engine/request.ts';
import type { Response } from '../../../engine/response.ts';
import { responseDirectives } from '../rules/directives.ts';
import { freshnessOf, suits } from '../rules/freshness.ts';
import { type ByteRange, extentOf } from '../rules/range.ts';
import { prohibitionOf } from '../rules/storable.ts';
import { askForWhole } from '../rules/validation.ts';
import { askAs, versionOf } from '../rules/version.ts';
import { isPersonal, wantsOf } from '../rules/wants.ts';
import { BLOCK_BYTES } from '../storage/block.ts';
import type { Entry } from '../storage/entry.ts';
import type { Source } from '../storage/fill.ts';
import { type Origin, Unavailable } from '../storage/origin.ts';
import { isInstruction, type Transaction } from './transaction.ts';

/** Each fetch is an ordinary request to the route's next handler, made from the client's own. */
export class RouteOrigin implements Origin {
  readonly #transaction: Transaction;
  readonly #entry: Entry;
  /** The credentials that made an answer private. Later fetches go without them, and so get what anyone would. */
  #omitted: readonly string[] = [];

  constructor(transaction: Transaction, entry: Entry) {
    this.#transaction = transaction;
    this.#entry = entry;
  }

  get mayFetch(): boolean {
    const { request, wants } = this.#transaction;
    return request.method === 'GET' && !wants.directives.onlyIfCached;
  }

  get isTimed(): boolean {
    return this.#transaction.request.hop.route.timed;
  }

  async fetchRange(range: ByteRange, signal: Cancellation): Promise<Source> {
    const { body } = this.#entry;
    const length = body.length as number;
    const bringsBlock = ({ start, end }: Source): boolean =>
      start <= range.start && end >= Math.min(range.start + BLOCK_BYTES, length);
    if (range.end - range.start < length) {
      const part = await this.#fetch(range, signal.child());
      if (bringsBlock(part)) return part;
      // Some media servers end every range before a block is full, and so would never bring a reader further.
      discard(part.body);
      body.takesRanges = false;
    }
    const whole = await this.#fetch(undefined, signal);
    if (bringsBlock(whole)) return whole;
    discard(whole.body);
    throw new Unavailable('refused', 'The backend sent another range');
  }

  async #fetch(range: ByteRange | undefined, signal: Cancellation): Promise<Source> {
    const { cache, next } = this.#transaction;
    const { body } = this.#entry;
    const request = this.#request(signal);
    if (body.ranges !== undefined) askAs(request.headers, body.ranges.asked);
    for (const name of this.#omitted) request.headers.delete(name);
    const wants = wantsOf(request, cache.policy);
    if (range !== undefined) request.headers.add('Range', `bytes=${range.start}-${range.end - 1}`);
    const response = await next(request);
    try {
      const { start, end } = this.#extentOf(response);
      // A store's validators often come from a file's time and size, so they cannot tell one user's bytes from another's.
      const directives = responseDirectives(response.headers);
      const isForAnyone = suits(freshnessOf(200, response.headers, directives, cache.now(), false), wants);
      if (prohibitionOf(200, directives) !== undefined || !isForAnyone) {
        // One caller's answer must not cost the others their object.
        if (!isPersonal(wants)) throw this.#changed('changed', 'The backend no longer lets the object be shared');
        const reason = wants.credentials.length > 0 ? 'personal' : 'refused';
        this.#omitted = [...this.#omitted, ...wants.credentials];
        throw new Unavailable(reason, 'The backend does not let this answer be shared');
      }
      if (range !== undefined) body.takesRanges = response.status === 206;
      return { start, end, body: response.body, signal };
    } catch (error) {
      discard(response.body);
      throw error;
    }
  }

  async fetchWhole(signal: Cancellation): Promise<Body> {
    const { status, headers, body } = this.#entry;
    const response = await this.#transaction.next(this.#request(signal));
    const differs = (name: string): boolean => response.headers.get(name) !== headers.get(name);
    const length = response.body?.length;
    const sameLength = length === undefined || body.length === undefined || length === body.length;
    // The reader compares the bytes that it has sent. Where it has sent none, the tag in the head must still be true.
    if (response.status === status && sameLength && !differs('content-encoding') && !differs('etag'))
      return response.body;
    discard(response.body);
    const reason = response.status === status && sameLength ? 'replica' : 'changed';
    throw refusalIn(response) ?? new Unavailable(reason, 'The response changed while it was being read');
  }

  #request(signal: Cancellation): Request {
    const request = this.#transaction.request.clone();
    request.signal = signal;
    askForWhole(request.headers, undefined);
    return request;
  }

  #extentOf(response: Response): ByteRange {
    const refusal = refusalIn(response);
    if (refusal !== undefined) throw refusal;
    const { length = 0, ranges } = this.#entry.body;
    const isUnsized = response.status === 200 && response.body !== undefined && response.body.length === undefined;
    const extent = isUnsized ? { start: 0, end: length, length } : extentOf(response);
    if (extent === undefined || isInstruction(this.#transaction, response)) {
      throw this.#changed('changed', `The backend now answers ${response.status} for the object`);
    }
    if (versionOf(response.headers, extent.length) === ranges?.version) {
      this.#transaction.cache.versions.saw(this.#entry, ranges.version);
      return extent;
    }
    this.#transaction.cache.versions.supersede(this.#entry);
    throw this.#changed(extent.length === length ? 'replica' : 'changed', 'The object has changed at the backend');
  }

  #changed(reason: 'replica' | 'changed', message: string): Unavailable {
    if (!this.#entry.body.dropped) this.#transaction.cache.store.drop(this.#entry);
    return new Unavailable(reason, message);
  }
}

/** For an answer that says nothing against the bytes that are stored. */
function refusalIn({ status, cause }: Response): Unavailable | undefined {
  if (cause === undefined && (status < 400 || status === 404 || status === 410 || status === 416)) return undefined;
  const mayPass = status >= 500 || status === 408 || status === 429;
  return new Unavailable(mayPass ? 'failed' : 'refused', `A fetch was answered with ${cause?.name ?? status}`, cause);
}
