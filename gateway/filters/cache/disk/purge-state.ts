import type { Files } from './files.ts';
import { decodeJson, encodeJson, STATE_FILE } from './format.ts';
import { type DiskThread, warnOfDisk } from './thread.ts';

const MAX_ORDERS = 4096;

interface State {
  /** The last record of the fleet's purge log that has been carried out here. */
  position: string | undefined;
  /** The `purge -n` orders that have been, which every new process is given again. */
  orders: string[];
}

/** Stream ids are two numbers. */
function isAfter(position: string, other: string): boolean {
  const [[time = 0, count = 0], [otherTime = 0, otherCount = 0]] = [position, other].map((id) =>
    id.split('-').map(Number),
  ) as [number[], number[]];
  return time > otherTime || (time === otherTime && count > otherCount);
}

/** Which purges the disk has had, so that after a restart it is given the others and keeps all else. */
export class PurgeState {
  position: string | undefined = undefined;
  #orders = new Set<string>();
  readonly #thread: DiskThread;
  readonly #files: Files;
  #saving: Promise<void> | undefined;
  #changed = false;

  constructor(thread: DiskThread, files: Files) {
    this.#thread = thread;
    this.#files = files;
  }

  /** It rejects for a disk that cannot be written to: what that holds may have been purged and not removed. */
  async load(): Promise<void> {
    const text = await this.#thread.eventually('readText', STATE_FILE).catch(() => '');
    const state = decodeJson<State>(text);
    this.position = state?.position;
    this.#orders = new Set(state?.orders);
    await this.#write(this.#text()).catch((error) => {
      if (error.code === 'EROFS' || error.code === 'EACCES' || error.code === 'EPERM') throw error;
    });
  }

  hasOrder(id: string): boolean {
    return this.#orders.has(id);
  }

  addOrder(id: string): void {
    if (this.#orders.has(id)) return;
    this.#orders.add(id);
    if (this.#orders.size > MAX_ORDERS) this.#orders.delete(this.#orders.values().next().value as string);
    this.#save();
  }

  /** `anew`: the log is another than before, whose ids may be lower. */
  advance(position: string, anew: boolean): void {
    if (!anew && this.position !== undefined && !isAfter(position, this.position)) return;
    this.position = position;
    this.#save();
  }

  settled(): Promise<void> | undefined {
    return this.#saving;
  }

  #save(): void {
    this.#changed = true;
    this.#saving ??= this.#saveChanges();
  }

  async #saveChanges(): Promise<void> {
    while (this.#changed) {
      this.#changed = false;
      const text = this.#text();
      // A purge counts as carried out only once its objects' heads have gone.
      await this.#files.headsSettled();
      await this.#write(text).catch((error) => warnOfDisk({ operation: 'write', reason: error.message }));
    }
    this.#saving = undefined;
  }

  #text(): string {
    return encodeJson({ position: this.position, orders: [...this.#orders] } satisfies State);
  }

  #write(text: string): Promise<void> {
    return this.#thread.eventually('writeText', STATE_FILE, text);
  }
}
