import type { Memory } from '../../../engine/memory.ts';
import { Inflow } from '../inflow.ts';
import type { Sender } from '../sender.ts';

export interface DownloadOwner {
  readonly id: number;
  /** The reader has caught up, and waits for the backend. */
  onDemand(): void;
  onAbandon(): void;
}

/** A response's body, which knows whether the backend's silence is of our own making. */
export class Download extends Inflow {
  /** How many bytes Content-Length still allows. */
  remaining: number;
  readonly #owner: DownloadOwner;
  #readerBehind = false;

  constructor(sender: Sender, owner: DownloadOwner, length: number | undefined, memory: Memory) {
    super(sender, owner.id, length, memory);
    this.#owner = owner;
    this.remaining = length ?? Number.POSITIVE_INFINITY;
  }

  get paused(): boolean {
    return this.#readerBehind || !this.fitsWindow(1);
  }

  override receive(chunk: Buffer, counted: number): void {
    this.remaining -= chunk.length;
    super.receive(chunk, counted);
    this.#readerBehind ||= this.body.full;
  }

  override demand(): void {
    this.#readerBehind = false;
    super.demand();
    this.#owner.onDemand();
  }

  override abandon(): void {
    this.#owner.onAbandon();
  }
}
