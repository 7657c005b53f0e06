import { Deadline } from '../../wire/deadline.ts';
import type { Sender } from '../sender.ts';

/** A backend that has spoken more recently than this is not asked. */
const QUIET_MS = 50;

/**
 * Tells a dead connection from a slow handler. It asks with an empty SETTINGS frame, which must be acknowledged as a
 * PING must: gRPC servers end a connection at the third PING that they find too early, with all of its calls.
 */
export class Liveness {
  /** The backend has been asked, and has said nothing since. */
  inDoubt = false;
  readonly #sender: Sender;
  readonly #patience: number;
  readonly #deadline: Deadline;
  #heardAt = 0;

  constructor(sender: Sender, patience: number, onDead: () => void) {
    this.#sender = sender;
    this.#patience = patience;
    this.#deadline = new Deadline(onDead);
  }

  /** Returns whether that ends a doubt. */
  heard(): boolean {
    this.#heardAt = performance.now();
    if (!this.inDoubt) return false;
    this.inDoubt = false;
    this.#deadline.clear();
    return true;
  }

  /** For when a request has been given up. */
  check(): void {
    if (this.inDoubt || performance.now() - this.#heardAt < QUIET_MS) return;
    this.inDoubt = true;
    this.#sender.settings([]);
    this.#deadline.set(this.#patience);
  }

  dispose(): void {
    this.#deadline.dispose();
  }
}
