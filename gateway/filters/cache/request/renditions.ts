// Other forms of a stored body, such as a compressed one. Each is made once, and kept in the front tier as an entry of its own.
import type { Body, BodyStream } from '../../../engine/body.ts';
import { Cancellation } from '../../../engine/cancellation.ts';
import type { Response } from '../../../engine/response.ts';
import { markNow } from '../purge.ts';
import { BLOCK_BYTES } from '../storage/block.ts';
import { newId } from '../storage/body.ts';
import { Entry } from '../storage/entry.ts';
import { Fill, fillsOf, PINNED_BLOCKS } from '../storage/fill.ts';
import type { Origin } from '../storage/origin.ts';
import { Reader } from '../storage/reader.ts';
import { Store } from '../storage/store.ts';
import { RouteOrigin } from './origin.ts';
import { shortBody, wholeOf } from './respond.ts';
import type { Transaction } from './transaction.ts';

export type Render = (source: Body) => BodyStream;

/** Of the cache's memory. A larger rendition would push out the body that it is made from. */
const MAX_SHARE = 0.25;
const MAX_BYTES = PINNED_BLOCKS * BLOCK_BYTES;

const offers = new WeakMap<Response, Renditions>();

export class Renditions {
  /** The response's body as the cache gave it. */
  readonly body: Body;
  readonly #transaction: Transaction;
  readonly #source: Entry;

  constructor(transaction: Transaction, source: Entry, body: Body) {
    this.#transaction = transaction;
    this.#source = source;
    this.body = body;
  }

  /** The rendition of that name, if there is one. */
  open(name: string, render: Render): Body {
    const { front, now } = this.#transaction.cache;
    const [entry] = front.variants(this.#keyOf(name));
    if (entry === undefined) return undefined;
    front.touch(entry, now());
    const short = shortBody(front, entry, wholeOf(entry));
    if (short !== undefined) return short;
    const reader = this.#readerOf(this.#frontOnly(), entry, render);
    if (reader.isReady) return reader.open();
    reader.close();
    return undefined;
  }

  /** Begins one that others may read too. Undefined where the cache has no room. */
  make(name: string, render: Render): Body {
    const store = this.#frontOnly();
    const { length = 0 } = this.#source.body;
    if (length > Math.min(store.front.capacity * MAX_SHARE, MAX_BYTES) || !store.takes(length)) return undefined;
    const record = { ...this.#source.toRecord(), body: { id: newId(MAX_BYTES) } };
    const entry = new Entry(this.#keyOf(name), JSON.stringify(record), markNow());
    if (!store.add(entry)) return undefined;
    const reader = this.#readerOf(store, entry, render);
    const body = this.#render(render);
    new Fill(store, entry, { ...wholeOf(entry), body, signal: new Cancellation() });
    return reader.open();
  }

  #render(render: Render): BodyStream {
    const [transaction, source] = [this.#transaction, this.#source];
    return render(
      new Reader(transaction.cache.store, source, wholeOf(source), new RouteOrigin(transaction, source)).open(),
    );
  }

  #readerOf(store: Store, entry: Entry, render: Render): Reader {
    const again = async (): Promise<Body> => this.#render(render);
    const origin: Origin = { mayFetch: true, isTimed: false, fetchWhole: again };
    return new Reader(store, entry, wholeOf(entry), origin);
  }

  #frontOnly(): Store {
    const { cache } = this.#transaction;
    return new Store(cache, [], { ...cache.policy, maxObjectSize: MAX_BYTES });
  }

  #keyOf(name: string): string {
    return `\n${name}\n${this.#source.body.id}`;
  }
}

/** For the cache, as it answers with all of a body. */
export function offerRenditions(transaction: Transaction, entry: Entry, response: Response): void {
  const isComplete = !entry.body.dropped && (entry.body.ranges !== undefined || fillsOf(entry.body).length === 0);
  if (isComplete && response.body !== undefined && response.cause === undefined) {
    offers.set(response, new Renditions(transaction, entry, response.body));
  }
}

/** Set where the response's body is a stored one that no filter has replaced. */
export function renditionsOf(response: Response): Renditions | undefined {
  const offer = offers.get(response);
  return offer?.body === response.body ? offer : undefined;
}
