import type { Socket } from 'node:net';
import { causes, proxyStatus } from '../../engine/failure.ts';
import type { Memory } from '../../engine/memory.ts';
import type { Cause } from '../../engine/response.ts';
import type { Cell, Metrics } from '../../services/telemetry/metrics.ts';
import type { Load } from './load.ts';
import { type Managed, type ManagerOptions, OverloadManager } from './manager.ts';
import { type Entrant, Queue, type Refusal } from './queue.ts';
import { type SlotOwner, Slots } from './slots.ts';

/** Refused connections that may stay open to be told why, and for how long. Each can hold 400 KiB in the kernel, uncounted. */
const MAX_TOLD = 64;
const TELLING_MS = 1000;
const MAX_READ_BYTES = 32 * 1024;
/** To tell one costs three times as much as to close it. So that is done for a burst, and then at this rate. */
const Told = { burst: 1024, perSecond: 100 };

export interface GateOptions extends ManagerOptions {
  connections: number;
  /** Whether connections come from proxies, so that only a request tells who its client is. */
  isBehindProxy: boolean;
}

function reply(cause: Cause): string {
  const fields = `Proxy-Status: ${proxyStatus(cause)}\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close`;
  return `HTTP/1.1 503 Service Unavailable\r\n${fields}\r\n\r\n`;
}

/** All that is new comes in here, on every port: connections, and then requests and relays. */
export class Gate {
  readonly #manager: OverloadManager;
  readonly #queue: Queue;
  readonly #slots: Slots;
  readonly #isBehindProxy: boolean;
  readonly #refusedConnections: Cell;
  readonly #refusedForCpu: Cell;
  #refused = 0;
  #told = 0;
  /** When those that have been told so far were due, at their rate. */
  #toldUntil = Number.NEGATIVE_INFINITY;

  constructor(options: GateOptions, managed: Omit<Managed, 'onRoom'>, metrics: Metrics) {
    this.#manager = new OverloadManager(options, { ...managed, onRoom: () => this.#queue.wake() }, metrics);
    this.#queue = new Queue(this.#manager);
    this.#slots = new Slots(options.connections);
    this.#isBehindProxy = options.isBehindProxy;
    this.#refusedConnections = metrics.counter('hopgate_connections_refused_total', 'Connections refused.').series();
    this.#refusedForCpu = metrics.counter('hopgate_overload_refusals_total', 'Refusals for want of CPU.').series();
    metrics.gauge('hopgate_open_connections', 'Open client connections', () => this.#slots.taken);
    metrics.gauge('hopgate_overload_waiting_requests', 'Requests that wait to begin.', () => this.#queue.waiting);
  }

  get memory(): Memory {
    return this.#manager;
  }

  get load(): Load {
    const { taken, limit } = this.#slots;
    return { fullness: Math.max(this.#manager.fullness, taken / limit), refused: this.#refused };
  }

  close(): void {
    this.#manager.close();
  }

  /** False: the connection has been refused, with a 503 if it is `plain` and the CPU can be spared. */
  admit(socket: Socket, peer: string, plain: boolean, owner: SlotOwner): boolean {
    const address = this.#clientAt(peer);
    let refusal: Refusal;
    if (this.#manager.refusesConnection(address)) refusal = causes.memoryFull;
    else if (this.#queue.isBehindWith(address)) refusal = causes.overloaded;
    else if (this.#slots.take(socket, address, owner)) return true;
    else refusal = causes.tooManyConnections;
    this.#count(refusal);
    this.#refusedConnections.value++;
    if (plain && refusal !== causes.overloaded && this.#mayTell()) this.#tell(socket, refusal);
    else socket.destroy();
    return false;
  }

  /** Lets a request or a relay begin, which may take a wait, or gives why not. */
  enter(entrant: Entrant): Refusal | Promise<Refusal> {
    const refusal = this.#queue.enter(entrant);
    return refusal instanceof Promise ? refusal.then(this.#count) : refusal && this.#count(refusal);
  }

  /** Whether a further stream on an HTTP/2 connection is refused unread, which costs far less. */
  refusesStream(peer: string): boolean {
    if (!this.#queue.isBehindWith(this.#clientAt(peer))) return false;
    this.#count(causes.overloaded);
    return true;
  }

  #clientAt(peer: string): string | undefined {
    return this.#isBehindProxy ? undefined : peer;
  }

  readonly #count = (refusal: Refusal): Refusal => {
    if (refusal !== undefined && refusal !== causes.cancelled) this.#refused++;
    if (refusal === causes.overloaded) this.#refusedForCpu.value++;
    return refusal;
  };

  #mayTell(): boolean {
    const [now, each] = [performance.now(), 1000 / Told.perSecond];
    const due = Math.max(this.#toldUntil, now - Told.burst * each) + each;
    if (due > now || this.#told >= MAX_TOLD) return false;
    this.#toldUntil = due;
    return true;
  }

  #tell(socket: Socket, cause: Cause): void {
    this.#told++;
    const timer = setTimeout(() => socket.destroy(), TELLING_MS);
    socket.once('close', () => {
      this.#told--;
      clearTimeout(timer);
    });
    // It is read to see the client close, but an upload could keep the process busy for the whole second.
    socket.on('data', () => socket.bytesRead > MAX_READ_BYTES && socket.pause());
    socket.resume().end(reply(cause));
  }
}
