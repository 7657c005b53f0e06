import { LRUCache } from 'lru-cache';
import { type BodyStream, streamFrom } from '../../../engine/body.ts';
import type { StoredBody } from '../entry.ts';
import { PAGE_BYTES } from '../memory/body.ts';
import type { RedisLink } from './link.ts';
import { bodyKey, READER_LEASE_MS } from './scripts.ts';

const RECENT_PAGES = 128;

export function pageCount(length: number): number {
  return Math.ceil(length / PAGE_BYTES);
}

function isPage(page: Buffer | null, number: number, bodyLength: number): page is Buffer {
  return page?.length === Math.min(PAGE_BYTES, bodyLength - number * PAGE_BYTES);
}

/** Reads the pages of bodies. Those of an id never change, so readers that are near each other share each read. */
export class Pages {
  readonly redis: RedisLink;
  readonly onFailure: (body: SharedBody) => void;
  readonly #recent = new LRUCache<string, Promise<Buffer>>({ max: RECENT_PAGES });

  constructor(redis: RedisLink, onFailure: (body: SharedBody) => void) {
    this.redis = redis;
    this.onFailure = onFailure;
  }

  read({ sharedId, length }: SharedBody, number: number): Promise<Buffer> {
    const name = `${sharedId} ${number}`;
    let page = this.#recent.get(name);
    if (page === undefined) {
      page = this.redis.client.hgetBuffer(bodyKey(sharedId), String(number)).then((bytes) => {
        if (isPage(bytes, number, length)) return bytes;
        throw new Error('A page of a stored body is missing or damaged');
      });
      page.catch(() => this.#recent.delete(name));
      this.#recent.set(name, page);
    }
    return page;
  }

  /** In one call. Undefined where a page is missing or damaged. */
  async readAll({ sharedId, length }: SharedBody): Promise<Buffer[] | undefined> {
    if (length === 0) return [];
    const numbers = Array.from({ length: pageCount(length) }, (_, number) => String(number));
    const pages = await this.redis.client.hmgetBuffer(bodyKey(sharedId), ...numbers);
    return pages.every((page, number) => isPage(page, number, length)) ? (pages as Buffer[]) : undefined;
  }
}

/** A body that stays in Redis. Each reader asks for one page at a time, when its client has taken the one before. */
export class SharedBody implements StoredBody {
  readonly resident = false;
  readonly bytes = 0;
  readonly diskId = undefined;
  sharedId: string;
  readonly length: number;
  intact = true;
  readonly #pages: Pages;

  constructor(pages: Pages, id: string, length: number) {
    this.#pages = pages;
    this.sharedId = id;
    this.length = length;
  }

  /** Whether Redis has all of it, in which case it will keep it for a while longer. */
  async hold(): Promise<boolean> {
    const count = await this.#pages.redis.run('holdBody', [bodyKey(this.sharedId)], READER_LEASE_MS);
    return count === pageCount(this.length);
  }

  open(start: number, end: number = this.length): BodyStream {
    return streamFrom(this.#read(start, end), { length: end - start });
  }

  retain(): void {}

  release(): void {}

  async *#read(start: number, end: number): AsyncGenerator<Buffer> {
    let heldAt = performance.now();
    try {
      for (let number = Math.floor(start / PAGE_BYTES); number * PAGE_BYTES < end; number++) {
        if (performance.now() - heldAt > READER_LEASE_MS / 8) {
          heldAt = performance.now();
          await this.hold();
        }
        const offset = number * PAGE_BYTES;
        yield (await this.#pages.read(this, number)).subarray(Math.max(0, start - offset), end - offset);
      }
    } catch (error) {
      this.intact = false;
      this.#pages.redis.report('read', error);
      this.#pages.onFailure(this);
      throw error;
    }
  }
}
