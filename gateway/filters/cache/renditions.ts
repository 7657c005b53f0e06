// Other forms of a stored body, such as a compressed one. Each is made once, and kept in memory as an entry of its own.
import type { Body, BodyStream } from '../../engine/body.ts';
import type { Response } from '../../engine/message.ts';
import { Entry, type StoredBody } from './entry.ts';
import { MemoryBody, PAGE_BYTES } from './memory/body.ts';
import { Fill, type FillResult } from './memory/fill.ts';
import type { Origin } from './origin.ts';
import type { CacheContext } from './transaction.ts';

export type Render = (source: Body) => BodyStream;

/** Bytes that do not compress gain a little framing. */
const MAX_GROWTH = 1.02;
/** Of the cache's memory. A larger rendition would push out the body that it is made from. */
const MAX_SHARE = 0.25;

const offers = new WeakMap<Response, Renditions>();
/** By a rendition's body: the stored one that it was made from. */
const sources = new WeakMap<StoredBody, StoredBody>();

function gone(): never {
  throw new Error('A rendition of a stored response outgrew its room');
}

export class Renditions {
  /** The response's body as the cache gave it. */
  readonly body: Body;
  readonly #cache: CacheContext;
  readonly #entry: Entry;
  readonly #origin: Origin;

  constructor(origin: Origin, body: Body) {
    this.#cache = origin.transaction.cache;
    this.#entry = origin.entry;
    this.#origin = origin;
    this.body = body;
  }

  /** The rendition of that name, if there is one. */
  open(name: string): Body {
    const { memory, now } = this.#cache;
    const [found] = memory.variants(this.#keyOf(name));
    if (!found?.body.intact || sources.get(found.body) !== this.#entry.body) return undefined;
    memory.touch(found, now());
    const { fill } = found.body as MemoryBody;
    return fill?.open(0, undefined, { resume: gone }) ?? found.body.open(0, undefined, this.#origin);
  }

  /** Begins one that others may read too. Undefined where the cache has no room. */
  make(name: string, render: Render): Body {
    const { memory, now } = this.#cache;
    const source = this.#entry.body;
    // All that it can grow to is set aside first, so that no reader is left behind by one that finds no room.
    const limit = (source.length as number) * MAX_GROWTH + PAGE_BYTES;
    if (limit > memory.capacity * MAX_SHARE) return undefined;
    const body = new MemoryBody(memory, undefined);
    const entry = new Entry(this.#keyOf(name), JSON.stringify(this.#entry.toRecord()), body);
    try {
      if (!body.reserve(limit) || !source.intact || !memory.add(entry)) return undefined;
      sources.set(body, source);
      const onResult = (result: FillResult): void =>
        result === 'complete' ? memory.reweigh(entry) : memory.remove(entry);
      const output = render(source.open(0, undefined, this.#origin));
      const fill = new Fill(body, output, { budget: memory, limit, keep: true, now, onResult });
      return fill.open(0, undefined, { resume: gone });
    } finally {
      body.release();
    }
  }

  #keyOf(name: string): string {
    return `\n${name}\n${this.#entry.variant.length}\n${this.#entry.variant}${this.#entry.key}`;
  }
}

/** For the cache, as it answers with all of a body. */
export function offerRenditions(origin: Origin, response: Response): Response {
  const { body } = origin.entry;
  const isComplete = body.intact && !(body instanceof MemoryBody && body.fill !== undefined);
  if (isComplete) offers.set(response, new Renditions(origin, response.body));
  return response;
}

/** Set where the response's body is a stored one that no filter has replaced. */
export function renditionsOf(response: Response): Renditions | undefined {
  const offer = offers.get(response);
  return offer?.body === response.body ? offer : undefined;
}
