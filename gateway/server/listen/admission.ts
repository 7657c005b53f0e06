import type { Socket } from 'node:net';
import { type Cause, causes, proxyStatus } from '../../engine/failure.ts';
import { pressure } from '../../services/memory/pressure.ts';
import type { Cell, Metrics } from '../../services/telemetry/metrics.ts';

/** Refused connections that may stay open to be told why, and for how long. */
const MAX_TOLD = 256;
const TELLING_MS = 1000;

function refusal(cause: Cause): string {
  return `HTTP/1.1 503 Service Unavailable\r\nProxy-Status: ${proxyStatus(cause)}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n`;
}

/** Holds a process's client connections, over all ports, to their limit and to the memory that is left. */
export class Admission {
  readonly #limit: number;
  readonly #refused: Cell;
  #open = 0;
  #told = 0;
  readonly #onClose = (): void => {
    this.#open--;
  };

  constructor(limit: number, metrics: Metrics) {
    this.#limit = limit;
    this.#refused = metrics
      .counter('hopgate_connections_refused_total', 'Client connections refused at the limit')
      .series();
    metrics.gauge('hopgate_open_connections', 'Open client connections', () => this.#open);
  }

  get refused(): number {
    return this.#refused.value;
  }

  /** False: the connection has been refused, with a 503 if it is `plain`. */
  admit(socket: Socket, plain: boolean): boolean {
    if (this.#open < this.#limit && !pressure.full) {
      this.#open++;
      socket.once('close', this.#onClose);
      return true;
    }
    this.#refused.value++;
    if (!plain || this.#told === MAX_TOLD) {
      socket.destroy();
      return false;
    }
    this.#told++;
    const timer = setTimeout(() => socket.destroy(), TELLING_MS);
    socket.once('close', () => {
      this.#told--;
      clearTimeout(timer);
    });
    socket.resume().end(refusal(pressure.full ? causes.memoryFull : causes.tooManyConnections));
    return false;
  }
}
