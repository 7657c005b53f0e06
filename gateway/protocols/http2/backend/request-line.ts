import type { HeaderList } from '../../../engine/headers.ts';
import type { Request } from '../../../engine/request.ts';
import type { PseudoHeaders } from '../hpack/encoder.ts';
import { sizeOf } from '../hpack/table.ts';

/** The names of the pseudo-headers, the scheme, TE and Content-Length, as RFC 9113 section 6.5.2 counts them. */
const LINE_OVERHEAD = 264;

export function requestLineFor(request: Request, scheme: PseudoHeaders['scheme']): PseudoHeaders {
  const { method, target, acceptsTrailers } = request;
  // An HTTP/1.0 client may name no host, and backends refuse an empty :authority.
  const authority = request.authority || (request.hop.upstream ?? '');
  return { method, scheme, authority, target, acceptsTrailers };
}

/** At least what SETTINGS_MAX_HEADER_LIST_SIZE counts of a request. */
export function listSizeOf({ method, authority, target }: PseudoHeaders, { fields }: HeaderList): number {
  let size = LINE_OVERHEAD + method.length + authority.length + target.length;
  for (let i = 0; i < fields.length; i += 3) size += sizeOf(fields[i] as string, fields[i + 2] as string);
  return size;
}
