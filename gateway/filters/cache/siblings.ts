import type { WorkerLink } from '../../services/services.ts';
import type { Notice } from './purge.ts';
import { within } from './waiting.ts';

const NOTICES = 'cache-purge';
const RECEIPTS = 'cache-purged';
/** A worker that is being restarted never answers, and has nothing to purge. */
const RECEIPT_TIMEOUT_MS = 2000;

/** The other workers of this pod, as far as purges go. */
export class Siblings {
  readonly #workers: WorkerLink | undefined;
  readonly #awaited = new Map<string, (removed: number[]) => void>();

  /** `apply` gives the serials of the bodies that it covered. */
  constructor(workers: WorkerLink | undefined, apply: (notice: Notice) => Promise<number[]>) {
    this.#workers = workers;
    workers?.subscribe(NOTICES, async (message) => {
      const { notice, wantsReceipt } = message as { notice: Notice; wantsReceipt: boolean };
      const removed = await apply(notice).catch(() => []);
      if (wantsReceipt) workers.broadcast(RECEIPTS, { id: notice.id, removed });
    });
    workers?.subscribe(RECEIPTS, (message) => {
      const { id, removed } = message as { id: string; removed: number[] };
      this.#awaited.get(id)?.(removed);
    });
  }

  tell(notice: Notice): void {
    this.#workers?.broadcast(NOTICES, { notice, wantsReceipt: false });
  }

  /** Resolves once they have all applied it, with the serials of the bodies that it covered. */
  async ask(notice: Notice): Promise<number[]> {
    if (this.#workers === undefined) return [];
    let missing = this.#workers.count - 1;
    const all: number[][] = [];
    const receipts = new Promise<void>((resolve) => {
      this.#awaited.set(notice.id, (removed) => {
        all.push(removed);
        if (--missing === 0) resolve();
      });
    });
    this.#workers.broadcast(NOTICES, { notice, wantsReceipt: true });
    await within(receipts, RECEIPT_TIMEOUT_MS).catch(() => {});
    this.#awaited.delete(notice.id);
    return all.flat();
  }
}
