import { isAuthority } from '../../engine/authority.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { HeaderList, isContentLength } from '../../engine/headers.ts';
import type { Limits } from '../../services/limits.ts';
import { isMethod, unmetExpectation, unsupportedConnect } from '../client-request.ts';
import type { FieldTaker } from './hpack/decoder.ts';
import type { HeaderField } from './hpack/field.ts';
import { sizeOf } from './hpack/table.ts';

/** A request that RFC 9113 section 8.1.1 calls malformed: its stream is reset after the reply. */
export class Malformed extends Failure {
  constructor(message: string) {
    super(causes.badRequest, message);
  }
}

/** The fields of a request's head or of its trailers (RFC 9113 sections 8.2 and 8.3). After a fault it keeps no more. */
export class RequestHead implements FieldTaker {
  readonly headers: HeaderList = new HeaderList();
  method: string | undefined = undefined;
  path: string | undefined = undefined;
  contentLength: number | undefined = undefined;
  expect: string | undefined = undefined;
  acceptsTrailers = false;
  readonly #limits: Limits;
  #authority: string | undefined;
  #scheme: string | undefined;
  #host: string | undefined;
  #fault: Failure | undefined;
  #size = 0;
  #count = 0;
  #pastPseudoHeaders: boolean;
  /** Where the first cookie's value is among the fields. */
  #cookieAt = 0;

  constructor(limits: Limits, isTrailers: boolean) {
    this.#limits = limits;
    this.#pastPseudoHeaders = isTrailers;
  }

  get authority(): string {
    return this.#authority ?? this.#host ?? '';
  }

  take({ name, value, role, text }: HeaderField): void {
    if (this.#fault !== undefined) return;
    const { headerBytes, headerCount } = this.#limits;
    const isCrumb = name === 'cookie' && this.#cookieAt > 0;
    this.#size += sizeOf(name, value);
    if (this.#size > headerBytes)
      this.#fault = new Failure(causes.headersTooLarge, `The headers are longer than ${headerBytes} bytes`);
    else if (role !== 'pseudo' && !isCrumb && ++this.#count > headerCount)
      this.#fault = new Failure(causes.headersTooLarge, `There are more than ${headerCount} headers`);
    else if (text === undefined) this.#refuse('A header has a control character');
    else if (role === 'pseudo') this.#takePseudo(name, text);
    else if (isCrumb) this.headers.fields[this.#cookieAt] += `; ${text}`;
    else this.#takeRegular(name, role, text);
  }

  #takePseudo(name: string, value: string): void {
    if (this.#pastPseudoHeaders) this.#refuse('A pseudo-header is not at the start of the request');
    else if (name === ':path' && this.path === undefined) this.path = value;
    else if (name === ':method' && this.method === undefined) this.method = value;
    else if (name === ':authority' && this.#authority === undefined) this.#authority = value;
    else if (name === ':scheme' && this.#scheme === undefined) this.#scheme = value;
    else this.#refuse('A pseudo-header is unknown or repeated');
  }

  #takeRegular(name: string, role: HeaderField['role'], value: string): void {
    const { fields } = this.headers;
    this.#pastPseudoHeaders = true;
    switch (role) {
      case 'end-to-end':
        fields.push(name, name, value);
        if (name === 'cookie') this.#cookieAt = fields.length - 1;
        break;
      case 'content-length':
        if (this.contentLength !== undefined) this.#refuse('There is more than one Content-Length');
        else if (!isContentLength(value)) this.#refuse('Content-Length is not a number of bytes');
        else {
          this.contentLength = Number(value);
          fields.push(name, name, value);
        }
        break;
      case 'host':
        if (this.#host !== undefined) this.#refuse('There is more than one Host');
        this.#host = value;
        break;
      case 'te':
        this.acceptsTrailers = value.toLowerCase() === 'trailers';
        if (!this.acceptsTrailers) this.#refuse('In HTTP/2, TE may only be "trailers"');
        break;
      case 'expect':
        this.expect = value.toLowerCase();
        break;
      case 'invalid':
        this.#refuse('A header name is empty, is not in lower case, or has a character that names may not have');
        break;
      default:
        if (role !== 'hop' || name === 'proxy-connection') this.#refuse(`HTTP/2 has no ${name} header`);
    }
  }

  #refuse(message: string): void {
    this.#fault = new Malformed(message);
  }

  /** Why these cannot be trailers. */
  get faultAsTrailers(): Failure | undefined {
    return this.#fault;
  }

  /** Why this cannot be served as a request. */
  get faultAsRequest(): Failure | undefined {
    const { method, authority, expect } = this;
    if (this.#fault !== undefined) return this.#fault;
    if (method === 'CONNECT') return unsupportedConnect();
    if (!method || !this.#scheme || !this.path) return new Malformed(':method, :scheme or :path is missing or empty');
    if (method !== 'GET' && !isMethod(method)) return new Malformed('The method is not a short token');
    if (!isAuthority(authority)) return new Malformed(':authority is missing, or is not a host and port');
    if (this.#host !== undefined && this.#host.toLowerCase() !== authority.toLowerCase())
      return new Malformed('Host and :authority differ');
    return expect === undefined ? undefined : unmetExpectation(expect);
  }
}
