import { BodyCancelled, type BodyStream, isStream } from '../../engine/body.ts';
import { Cancellation } from '../../engine/cancellation.ts';
import type { Handler } from '../../engine/filter.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import { responseHeader } from '../../services/format/operators.ts';
import { ResponseField } from '../../services/format/response-field.ts';
import type { Stated } from './cost.ts';

/**
 * One hop's answer, where the backend states the cost in it and the descriptor reserves nothing. The backend is read on
 * after the client has left, or leaving just before the cost would make a call free.
 */
export class UnattendedResponse implements Holding {
  /** Ends the request to the backend. */
  readonly signal = new Cancellation();
  /** Whether the backend can report nothing more about the cost. */
  isOver = false;
  readonly #wanted: readonly Stated[];
  readonly #fields = new Map<string, ResponseField>();
  #response: Response | undefined;
  #source: BodyStream | undefined;
  readonly #waiting: (() => void)[] = [];

  constructor(wanted: readonly Stated[]) {
    this.#wanted = wanted;
    this.signal.on(() => {
      this.#source?.cancel();
      void this.#end();
    });
  }

  async send(request: Request, next: Handler): Promise<Response> {
    request.exchange.hold(this);
    request.signal = this.signal;
    try {
      return this.#watch(await next(request));
    } catch (error) {
      this.signal.cancel();
      throw error;
    }
  }

  tally(tally: Tally): void {
    for (const field of this.#fields.values()) field.tally(tally);
  }

  /** Settles when the backend has finished, or `signal` is cancelled. */
  over(): Promise<void> {
    return this.isOver ? Promise.resolve() : new Promise((resolve) => this.#waiting.push(resolve));
  }

  valueOf({ where, name }: Stated): string | undefined {
    if (where === 'body') return this.#fields.get(name)?.value;
    const trailers = where === 'trailer' ? this.#source?.trailers : undefined;
    return responseHeader(name)(trailers === undefined ? this.#response : new Response(200, trailers));
  }

  #watch(response: Response): Response {
    const { body, status } = response;
    this.#response = response;
    for (const { where, name } of this.#wanted)
      if (where === 'body') this.#fields.set(name, new ResponseField(response, name));
    if (isStream(body) && status !== 101 && this.#wanted.some(({ where }) => where !== 'header'))
      response.body = this.#tap(body);
    else {
      if (Buffer.isBuffer(body)) for (const field of this.#fields.values()) void field.write(body);
      void this.#end();
    }
    return response;
  }

  #tap(source: BodyStream): BodyStream {
    this.#source = source;
    let reading: Promise<Buffer | null> | undefined;
    let isLeft = false;
    const read = async (): Promise<Buffer | null> => {
      try {
        const chunk = await source.read();
        if (chunk === null) await this.#end();
        else for (const field of this.#fields.values()) await field.write(chunk);
        return chunk;
      } catch (error) {
        await this.#end();
        throw error;
      }
    };
    const readOn = async (): Promise<void> => {
      await reading;
      while (!this.isOver) await read();
    };
    return {
      length: source.length,
      get trailers() {
        return source.trailers;
      },
      read() {
        reading = isLeft ? Promise.reject(new BodyCancelled()) : read();
        return reading;
      },
      cancel() {
        // What came before a failure has been counted.
        if (!isLeft) readOn().catch(() => {});
        isLeft = true;
      },
    };
  }

  async #end(): Promise<void> {
    for (const field of this.#fields.values()) await field.end();
    this.isOver = true;
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
