import { causes, Failure } from '../../../engine/failure.ts';
import type { Limits } from '../../../services/limits.ts';
import { type Attempt, backendReset, type Dial, type Pool, type Stage } from '../../attempt.ts';
import { Deadline } from '../../wire/deadline.ts';
import { Http2Client, type Http2ClientOwner } from './client.ts';

/** After a connection that the backend ended without taking a request, so that dialling cannot spin. */
const REDIAL_MS = 100;

interface Waiter {
  readonly attempt: Attempt;
  /** It must not go on a connection that has been used. */
  readonly onNew: boolean;
  readonly deadline: Deadline;
}

/** HTTP/2 connections to one endpoint. Another is opened when none has room, one at a time. */
export class Http2Pool implements Pool, Http2ClientOwner {
  readonly #dial: Dial;
  readonly #limits: Limits;
  /** Those that may take more streams, now or later. The oldest is filled first, so that those of a burst grow idle. */
  readonly #clients: Http2Client[] = [];
  /** Those that were sent before go first, so that none loses its turn again and again. `backendRequests` bounds both. */
  readonly #resent = new Set<Waiter>();
  readonly #waiting = new Set<Waiter>();
  #opening = false;
  #pause: NodeJS.Timeout | undefined;
  #serveScheduled = false;
  #closed = false;

  constructor(dial: Dial, limits: Limits) {
    this.#dial = dial;
    this.#limits = limits;
  }

  send(attempt: Attempt): void {
    const client = this.#anyWaits ? undefined : this.#withRoom(false);
    if (client === undefined) this.#wait(this.#waiting, attempt, false);
    else client.send(attempt);
  }

  sendAgain(attempt: Attempt, onNew: boolean): void {
    this.#wait(this.#resent, attempt, onNew);
  }

  get #anyWaits(): boolean {
    return this.#waiting.size > 0 || this.#resent.size > 0;
  }

  #withRoom(onNew: boolean): Http2Client | undefined {
    for (const client of this.#clients) if (client.hasRoom && !(onNew && client.answered)) return client;
    return undefined;
  }

  #wait(line: Set<Waiter>, attempt: Attempt, onNew: boolean): void {
    const waiter: Waiter = { attempt, onNew, deadline: new Deadline(() => this.#giveUp(waiter)) };
    waiter.deadline.set(this.#limits.connectTimeout);
    attempt.abort = this.#remove.bind(this, waiter);
    line.add(waiter);
    this.#serveSoon();
  }

  #remove(waiter: Waiter): boolean {
    waiter.deadline.dispose();
    return this.#resent.delete(waiter) || this.#waiting.delete(waiter);
  }

  #giveUp(waiter: Waiter): void {
    this.#remove(waiter);
    if (this.#opening && this.#clients.length === 0)
      waiter.attempt.fail(
        new Failure(causes.connectTimeout, 'The backend did not take a connection in time'),
        'unsent',
      );
    else waiter.attempt.fail(new Failure(causes.backendOverloaded, 'The backend allows no more streams'), 'busy');
  }

  #failAll(error: unknown, stage: Stage): void {
    for (const waiter of [...this.#resent, ...this.#waiting])
      if (this.#remove(waiter)) waiter.attempt.fail(error, stage);
  }

  /** Not at once: the rest of the read in hand may hold a GOAWAY, or a lower limit. */
  #serveSoon(): void {
    if (this.#serveScheduled || !(this.#anyWaits || this.#closed)) return;
    this.#serveScheduled = true;
    queueMicrotask(() => {
      this.#serveScheduled = false;
      if (!this.#serve(this.#resent) || !this.#serve(this.#waiting)) this.#open();
      if (this.#closed && !this.#anyWaits) for (const client of [...this.#clients]) client.retire();
    });
  }

  /** Returns whether all have been sent. */
  #serve(line: Set<Waiter>): boolean {
    for (const waiter of line) {
      const client = this.#withRoom(waiter.onNew);
      if (client === undefined) return false;
      this.#remove(waiter);
      client.send(waiter.attempt);
    }
    return true;
  }

  #open(): void {
    if (this.#opening || this.#pause !== undefined) return;
    // A backend that allows no streams on a new connection, or on two old ones, would allow none on another.
    const shut = this.#clients.filter(({ maxStreams }) => maxStreams === 0);
    if (shut.length > 1 || shut[0]?.streams.lastId === 0) return;
    this.#opening = true;
    this.#dial().socket.then(
      (socket) => new Http2Client(socket, this.#limits, this),
      (failure) => this.onFailedToOpen(failure),
    );
  }

  onGreeted(client: Http2Client): void {
    this.#opening = false;
    this.#clients.push(client);
    this.#serveSoon();
  }

  onRoom(): void {
    this.#serveSoon();
  }

  onFailedToOpen(failure: Failure): void {
    this.#opening = false;
    this.#failAll(failure, 'unsent');
  }

  onRetired(client: Http2Client, barren: boolean): void {
    this.#clients.splice(this.#clients.indexOf(client), 1);
    if (barren) {
      this.#pause ??= setTimeout(() => {
        this.#pause = undefined;
        this.#serveSoon();
      }, REDIAL_MS);
      if (this.#clients.length === 0) this.#failAll(backendReset(), 'refused');
    }
    this.#serveSoon();
  }

  close(): void {
    this.#closed = true;
    this.#serveSoon();
  }
}
