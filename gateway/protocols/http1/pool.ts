import type { Limits } from '../../services/limits.ts';
import type { Attempt, Dial, Pool } from '../attempt.ts';
import { Http1Client, type Http1ClientOwner } from './client.ts';

const MAX_IDLE = 1024;
const IDLE_MS = 30_000;

/** The last connection in is the first out, so that those which a burst left behind grow old and close. */
export class Http1Pool implements Pool, Http1ClientOwner {
  readonly idleTime: number;
  readonly #maxIdle: number;
  readonly #dial: Dial;
  readonly #limits: Limits;
  readonly #idle: Http1Client[] = [];
  #closed = false;

  constructor(dial: Dial, limits: Limits, maxIdle: number = MAX_IDLE, idleTime: number = IDLE_MS) {
    this.idleTime = idleTime;
    this.#maxIdle = maxIdle;
    this.#dial = dial;
    this.#limits = limits;
  }

  send(attempt: Attempt): void {
    for (let client = this.#idle.pop(); client !== undefined; client = this.#idle.pop()) {
      if (client.open && performance.now() < client.usableUntil) {
        client.send(attempt);
        return;
      }
      client.close();
    }
    this.sendOnNew(attempt);
  }

  sendOnNew(attempt: Attempt): void {
    const dialling = this.#dial();
    let wanted = true;
    const abort = (): void => {
      wanted = false;
      dialling.cancel();
    };
    attempt.abort = abort;
    dialling.socket.then(
      (socket) => wanted && this.onOpened(new Http1Client(socket, this.#limits, this)).send(attempt),
      (error) => wanted && attempt.fail(error, 'unsent'),
    );
  }

  protected onOpened(client: Http1Client): Http1Client {
    return client;
  }

  onIdle(client: Http1Client): void {
    if (this.#closed || this.#idle.length === this.#maxIdle) client.close();
    else this.#idle.push(client);
  }

  onClosed(client: Http1Client): void {
    const at = this.#idle.indexOf(client);
    if (at !== -1) this.#idle.splice(at, 1);
  }

  close(): void {
    this.#closed = true;
    for (const client of this.#idle.splice(0)) client.close();
  }
}
