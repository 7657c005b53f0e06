import { setTimeout as sleep } from 'node:timers/promises';

/** Caps Retry-After, so that one absurd value cannot stall the operator. */
const LONGEST_WAIT_MS = 5 * 60_000;
const RESOURCE = /^\/(?:api|apis\/[^/]+)\/[^/]+\/(?:namespaces\/[^/?]+\/)?([^/?]+)/;

/**
 * When the API server may next be asked, as its `Retry-After` said. There is one time for each kind, because the server
 * also answers 429 while a single kind's cache fills, and that must hold up neither the other kinds nor the Lease.
 */
export class RetryAfter {
  readonly #until = new Map<string | undefined, number>();

  /** `value` is in seconds, or an HTTP date. */
  note(path: string, value: string | number | undefined): void {
    const text = String(value);
    const wait = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
    if (wait > this.#remaining(path))
      this.#until.set(resourceOf(path), performance.now() + Math.min(wait, LONGEST_WAIT_MS));
  }

  /** Rejects if the signal comes first. */
  async wait(path: string, signal: AbortSignal): Promise<void> {
    while (this.#remaining(path) > 0) {
      await sleep(Math.ceil(this.#remaining(path)), undefined, { signal }).catch(() => {
        throw new Error(`The API server has asked for a pause in calls about ${resourceOf(path)}`);
      });
    }
  }

  #remaining(path: string): number {
    return Math.max(0, (this.#until.get(resourceOf(path)) ?? 0) - performance.now());
  }
}

function resourceOf(path: string): string | undefined {
  return RESOURCE.exec(path)?.[1];
}
