import { EMPTY } from '../../../engine/body.ts';
import { Failure } from '../../../engine/failure.ts';
import { type HeaderList, isToken } from '../../../engine/headers.ts';
import type { Limits } from '../../../services/limits.ts';
import { Head } from '../../http1/head.ts';
import { statusLineOf } from '../../http1/start-line.ts';
import type { FieldTaker } from '../hpack/decoder.ts';
import { fieldOf, type HeaderField } from '../hpack/field.ts';
import { sizeOf } from '../hpack/table.ts';

const STATUS = /^[1-9]\d\d$/;

/**
 * The fields of a response's head or of its trailers. HTTP/1.1's own rules judge them, so that an app is served alike
 * over either protocol, also where RFC 9113 section 8.2 is stricter. After a fault it keeps no more.
 */
export class ResponseHead implements FieldTaker {
  /** 0 where there is none. */
  status = 0;
  readonly #head = new Head();
  readonly #limits: Limits;
  #fault: string | undefined;
  #size = 0;
  #count = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get headers(): HeaderList {
    return this.#head.headers;
  }

  get contentLength(): number | undefined {
    return this.#head.contentLength;
  }

  take(field: HeaderField): void {
    if (this.#fault !== undefined) return;
    const { name, value, role, text } = field;
    const { headerBytes, headerCount } = this.#limits;
    this.#size += sizeOf(name, value);
    if (this.#size > headerBytes) this.#fault = `The headers are longer than ${headerBytes} bytes`;
    else if (text === undefined) this.#fault = 'A header has a control character';
    else if (role === 'pseudo') this.#takeStatus(name, text);
    else if (++this.#count > headerCount) this.#fault = `There are more than ${headerCount} headers`;
    else if (role === 'end-to-end') this.#head.headers.fields.push(name, name, text);
    else this.#takeSpecial(role === 'invalid' && isToken(name) ? fieldOf(name.toLowerCase(), value) : field, text);
  }

  #takeStatus(name: string, value: string): void {
    if (name !== ':status' || this.status !== 0 || this.#count > 0)
      this.#fault = 'A pseudo-header is unknown, repeated or out of place';
    else if (value === '200' || STATUS.test(value)) this.status = Number(value);
    else this.#fault = 'The status is not three digits';
  }

  #takeSpecial({ name, role }: HeaderField, value: string): void {
    if (role === 'invalid' || role === 'pseudo') {
      this.#fault = 'A header name is empty or has a character that names may not have';
      return;
    }
    try {
      this.#head.take({ bytes: EMPTY, text: name, key: name, role }, value);
    } catch (error) {
      this.#note(error);
    }
  }

  #note(error: unknown): void {
    if (!(error instanceof Failure)) throw error;
    this.#fault = error.message;
  }

  /** Returns why this cannot be a response's head, if it cannot. */
  finishAsHead(answersHead: boolean): string | undefined {
    const { status } = this;
    const head = this.#head;
    if (status === 0) this.#fault ??= 'There is no :status';
    if (status === 101) this.#fault ??= 'It switches to a protocol that was not asked for';
    if (this.#fault === undefined && (status < 200 || head.transferEncoding !== undefined)) {
      head.line = `HTTP/1.1 ${status}`;
      try {
        statusLineOf(head, answersHead);
      } catch (error) {
        this.#note(error);
      }
    }
    return this.#finish();
  }

  finishAsTrailers(): string | undefined {
    if (this.status !== 0) this.#fault ??= 'The trailers have a pseudo-header';
    return this.#finish();
  }

  #finish(): string | undefined {
    const { options, headers } = this.#head;
    if (options !== undefined) {
      const named = new Set(options);
      headers.deleteWhere((key) => named.has(key));
    }
    return this.#fault;
  }
}
