import { AnswerSize, REQUEST_BYTES, type Tally } from '../engine/holding.ts';
import type { Request } from '../engine/message.ts';

const FIELD_RECORD_BYTES = 48;
/** No more than one socket can queue. */
const SHORT_ANSWER_BYTES = 4 * 1024 * 1024;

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

export function answerTo({ exchange: { response } }: Request): AnswerSize {
  if (response === undefined) return AnswerSize.none;
  const length = response.body === undefined ? 0 : response.body.length;
  return length !== undefined && length <= SHORT_ANSWER_BYTES ? AnswerSize.short : AnswerSize.long;
}
