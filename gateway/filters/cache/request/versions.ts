import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Entry } from '../storage/entry.ts';

const MAX_REMEMBERED = 4096;
const REMEMBERED_MS = 3600_000;

type Named = Pick<Entry, 'key'>;

/**
 * Finds the objects whose validator depends on the replica that answers. A version that has been superseded and comes
 * back shows that, and parts of such an object cannot be relied on to fit together.
 */
export class Versions {
  readonly #marks = new LRUCache<string, true>({ max: MAX_REMEMBERED, ttl: REMEMBERED_MS });

  supersede({ key, body }: Entry): void {
    this.#marks.set(hash('sha256', `${body.ranges?.version}\n\n${key}`), true);
  }

  /** Notes that the origin has sent that version, and says whether the object's validator can be trusted. */
  saw({ key }: Named, version: string): boolean {
    if (this.#marks.size === 0) return true;
    const unsteady = hash('sha256', key);
    if (this.#marks.has(hash('sha256', `${version}\n\n${key}`))) this.#marks.set(unsteady, true);
    return !this.#marks.has(unsteady);
  }
}
