import type { Limits } from '../../services/limits.ts';
import type { Attempt, Dial } from '../attempt.ts';
import { carriesSignIn } from '../sign-in.ts';
import type { Http1Client } from './client.ts';
import { Http1Pool } from './pool.ts';

/** Only an HTTP/2 client that signs in on several streams at once has more than one. */
const MAX_IDLE = 4;
/** Longer than a redirect's body is drained for, and short enough that a long poll holds nothing up for good. */
const MAX_WAIT_MS = 2000;

/** One client connection's own connections to an endpoint. Each began with a sign-in. */
export class PrivatePool extends Http1Pool {
  readonly #shared: Http1Pool;
  readonly #clients = new Set<Http1Client>();
  /** Requests that count on a sign-in whose connection is busy, in order, each with the timer that ends its wait. */
  readonly #waiting = new Map<Attempt, NodeJS.Timeout>();

  constructor(dial: Dial, limits: Limits, shared: Http1Pool) {
    // A sign-in should last as long as the client may leave its own connection unused.
    super(dial, limits, MAX_IDLE, limits.keepAliveTimeout);
    this.#shared = shared;
  }

  /** A request without credentials signs nothing in, so where no sign-in is free for it, any connection will do. */
  override sendOnNew(attempt: Attempt): void {
    if (carriesSignIn(attempt.request.headers)) super.sendOnNew(attempt);
    else if (!this.#hasOpenClient()) this.#shared.send(attempt);
    else {
      const giveUp = (): void => this.#shared.send(this.#stopWaiting(attempt));
      this.#waiting.set(attempt, setTimeout(giveUp, MAX_WAIT_MS));
      attempt.abort = this.#stopWaiting.bind(this, attempt);
    }
  }

  #hasOpenClient(): boolean {
    return [...this.#clients].some((client) => client.open);
  }

  #stopWaiting(attempt: Attempt): Attempt {
    clearTimeout(this.#waiting.get(attempt));
    this.#waiting.delete(attempt);
    return attempt;
  }

  protected override onOpened(client: Http1Client): Http1Client {
    this.#clients.add(client);
    return client;
  }

  override onIdle(client: Http1Client): void {
    const [next] = this.#waiting.keys();
    if (next === undefined) super.onIdle(client);
    else client.send(this.#stopWaiting(next));
  }

  override onClosed(client: Http1Client): void {
    super.onClosed(client);
    this.#clients.delete(client);
    if (this.#hasOpenClient()) return;
    for (const attempt of [...this.#waiting.keys()]) this.#shared.send(this.#stopWaiting(attempt));
  }
}
