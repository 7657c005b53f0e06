import { type BodyStream, isStream } from '../../engine/body.ts';
import type { Exchange } from '../../engine/exchange.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { ChosenField } from './chosen-field.ts';
import { acceptOnlyReadableCodings, type Decoder, decoderFor } from './decoder.ts';

const FIELDS = Symbol('watched response fields');
const EXPECTED = Symbol('a response field will be watched');
const EVENT_STREAM = /^\s*text\/event-stream\s*(?:;|$)/i;

/** One field of a JSON or server-sent-event response, read as the body passes. */
export class ResponseField implements Holding {
  /** Whether the body has been read to its end. */
  whole = false;
  readonly #field: ChosenField;
  readonly #decoder: Decoder | undefined;

  constructor(response: Response, path: string) {
    this.#field = new ChosenField(path, EVENT_STREAM.test(response.headers.get('content-type') ?? ''));
    this.#decoder = decoderFor(response.headers, (chunk) => this.#field.write(chunk));
  }

  tally(tally: Tally): void {
    this.#decoder?.tally(tally);
  }

  /** The last value so far. */
  get value(): string | undefined {
    return this.#decoder?.gaveUp ? undefined : this.#field.value;
  }

  /** Whether `value` is sure to be no running count, of which a body that was left unfinished had more to come. */
  get settled(): boolean {
    return this.whole || this.#field.settled;
  }

  write(chunk: Buffer): Promise<void> | undefined {
    if (this.#decoder !== undefined) return this.#decoder.write(chunk);
    this.#field.write(chunk);
    return undefined;
  }

  /** Gives a promise where `value` is not final until a decoder has caught up. */
  end(): Promise<void> | undefined {
    return this.#decoder?.end();
  }
}

function tap(source: BodyStream, field: ResponseField): BodyStream {
  let backlog: Promise<void> | undefined;
  return {
    length: source.length,
    get trailers() {
      return source.trailers;
    },
    async read() {
      if (backlog !== undefined) await backlog;
      const chunk = await source.read();
      if (chunk !== null) backlog = field.write(chunk);
      else field.whole = true;
      return chunk;
    },
    cancel: () => source.cancel(),
  };
}

function fieldsOf(exchange: Exchange): Map<string, ResponseField> | undefined {
  return exchange.state.get(FIELDS) as Map<string, ResponseField> | undefined;
}

/** Says that a field of the final response will be watched, whichever hop gives it. */
export function expectField(request: Request): void {
  request.exchange.state.set(EXPECTED, true);
  acceptOnlyReadableCodings(request.headers);
}

/** For a later hop, which starts again from the client's Accept-Encoding. */
export function keepFieldsReadable(request: Request): void {
  if (request.exchange.state.has(EXPECTED)) acceptOnlyReadableCodings(request.headers);
}

/** Makes `%RESP_JSON(path)%` readable. Call it on the final response, before its body is read. */
export function watchField(exchange: Exchange, response: Response, path: string): void {
  const fields = fieldsOf(exchange) ?? new Map<string, ResponseField>();
  if (response.body === undefined || fields.has(path)) return;
  const field = new ResponseField(response, path);
  exchange.state.set(FIELDS, fields.set(path, field));
  if (isStream(response.body)) response.body = tap(response.body, field);
  else {
    field.write(response.body);
    field.whole = true;
  }
  exchange.hold(field);
  exchange.onEnd(() => field.end());
}

export function watchedField(exchange: Exchange, path: string): ResponseField | undefined {
  return fieldsOf(exchange)?.get(path);
}
