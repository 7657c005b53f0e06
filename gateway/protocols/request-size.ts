import { REQUEST_BYTES, type Tally } from '../engine/holding.ts';
import type { Request } from '../engine/request.ts';

const FIELD_RECORD_BYTES = 48;

/** Adds what a client's request holds, with all that its exchange does. */
export function tallyRequest({ headers, path, query, body, exchange }: Request, tally: Tally): void {
  const { fields } = headers;
  let head = path.length + query.length;
  for (let i = 0; i < fields.length; i += 3) {
    head += (fields[i] as string).length + (fields[i + 2] as string).length + FIELD_RECORD_BYTES;
  }
  tally.requests += REQUEST_BYTES;
  tally.heads += head;
  if (Buffer.isBuffer(body)) tally.windows += body.length;
  exchange.tally(tally);
}
