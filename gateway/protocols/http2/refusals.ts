import { causes, proxyStatus } from '../../engine/failure.ts';
import { HeaderList } from '../../engine/headers.ts';
import { Code } from './frames.ts';
import type { Sender } from './sender.ts';

/** A client that asks again as soon as it is answered would otherwise keep the process busy refusing. */
const DELAY_MS = 250;
const REPLY = HeaderList.from({
  'proxy-status': proxyStatus(causes.overloaded),
  'retry-after': '1',
  'cache-control': 'no-store',
});

/** A connection's streams that get 503 from an overloaded process. No request is made of them, so they cost little. */
export class Refusals {
  readonly #sender: Sender;
  readonly #most: number;
  /** Their ids, negative where the client has more to send. */
  #due: number[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(sender: Sender, most: number) {
    this.#sender = sender;
    this.#most = most;
  }

  add(id: number, isWhole: boolean): void {
    if (this.#due.push(isWhole ? id : -id) > this.#most) this.send();
    else this.#timer ??= setTimeout(this.send.bind(this), DELAY_MS);
  }

  send(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const id of this.#due) {
      this.#sender.headers(Math.abs(id), causes.overloaded.status, REPLY, undefined, true);
      if (id < 0) this.#sender.reset(-id, Code.noError);
    }
    this.#due = [];
  }
}
