import type { Exchange } from '../engine/exchange.ts';
import { causes, Failure } from '../engine/failure.ts';
import { type HeaderList, isToken } from '../engine/headers.ts';
import { Request } from '../engine/request.ts';

const MAX_METHOD_LENGTH = 32;

export function isMethod(text: string): boolean {
  return text.length <= MAX_METHOD_LENGTH && isToken(text);
}

export function unsupportedConnect(): Failure {
  return new Failure(causes.notImplemented, 'CONNECT is not supported');
}

/** Why the value of Expect, in lower case, cannot be met. */
export function unmetExpectation(expectation: string): Failure | undefined {
  if (expectation === '100-continue') return undefined;
  return new Failure(causes.expectationFailed, 'The only expectation that is met is 100-continue');
}

/** A request as a codec hands it over, with its target split and not yet checked. */
export function clientRequest(
  exchange: Exchange,
  method: string,
  authority: string,
  target: string,
  headers: HeaderList,
): Request {
  const mark = target.indexOf('?');
  const path = mark === -1 ? target : target.slice(0, mark);
  return new Request(exchange, method, authority, path, mark === -1 ? '' : target.slice(mark), headers, undefined);
}
