import type { HeaderList } from '../../../engine/headers.ts';
import { parseHttpDate } from './dates.ts';

/** Equal for two responses to one request only if their bytes are, given that one of them has a strong validator. */
export function versionOf(headers: HeaderList, length: number): string {
  const validator = headers.get('etag') ?? `\n${headers.get('last-modified') ?? ''}`;
  return `${length}\n${headers.get('content-encoding') ?? ''}\n${validator}`;
}

/** RFC 9110 section 8.8.1. A date is strong once the second that it names has passed (section 8.8.2.2). */
export function hasStrongValidator(headers: HeaderList, now: number): boolean {
  const etag = headers.get('etag');
  if (etag !== undefined) return etag !== '' && !/^W\//i.test(etag);
  const modified = parseHttpDate(headers.get('last-modified'), now);
  const date = parseHttpDate(headers.get('date'), now);
  return modified !== undefined && date !== undefined && date > modified;
}

/** The headers by which an origin chooses among forms of one file, often without saying so in Vary. */
const NEGOTIATING = ['accept-encoding', 'accept-language'];
/** A longer value is not kept, and later fetches then go by their client's own. */
const MAX_VALUE_LENGTH = 1024;

/** How a response was asked for, as far as that can be kept: with no value that could be a credential. */
export interface Asked {
  /** The names of the request's headers. */
  names: string[];
  negotiated: [name: string, value: string][];
}

export function askedBy(request: HeaderList): Asked {
  const names = [...new Set(request.fields.filter((_field, at) => at % 3 === 0))];
  const negotiated = NEGOTIATING.flatMap((name): Asked['negotiated'] => {
    const value = request.get(name);
    return value === undefined || value.length > MAX_VALUE_LENGTH ? [] : [[name, value]];
  });
  return { names, negotiated };
}

/** Makes another client's request ask for the same variant, so that the origin sends more of the same bytes. */
export function askAs(request: HeaderList, { names, negotiated }: Asked): void {
  // Where both are signed, this one's signature may cover headers that the other did not have.
  const isSigned = names.includes('authorization') && request.has('authorization');
  request.deleteWhere(
    (name) => !names.includes(name) && (!isSigned || name === 'cookie' || NEGOTIATING.includes(name)),
  );
  for (const [name, value] of negotiated) request.set(name, value);
}
