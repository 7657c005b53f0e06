import { setImmediate as nextTurn } from 'node:timers/promises';
import { type BodyStream, chunksOf, isStream } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { tokenList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause } from '../../engine/response.ts';
import { type Edit, edited, HeldBody } from '../memory/held-body.ts';
import { ReplayableBody } from '../memory/replay.ts';
import { canDecode, decoded } from './decoder.ts';
import type { JsonWalker } from './json-walker.ts';
import type { RequestFields } from './request-fields.ts';

/** Anthropic's own limit, which leaves room for images. It counts decoded bytes. */
export const MAX_READ_BYTES = 32 * 1024 * 1024;
/** More than a codec hands over at once. Reading stops this far short of the bound, so that the body stays whole. */
const HEADROOM = 1024 * 1024;
/** A body is walked in slices, and other requests get their turn once those have taken this long. */
const SLICE_BYTES = 16 * 1024;
const TURN_MS = 2;
const DIGESTS = new Set(['content-md5', 'content-digest', 'repr-digest', 'digest']);

export const bodyCauses = {
  unreadable: { name: 'request_unreadable', status: 400, error: 'http_request_error' },
  unknownCoding: { name: 'request_coding_unknown', status: 415, error: 'http_request_error' },
} as const satisfies Record<string, Cause>;

/** Some parser would read JSON from a body that starts so: after a comment, or in UTF-16 or UTF-32. */
const MAY_BE_JSON = /^[\s\xef\xbb\xbf]*[{[/#\0\xfe\xff]/;
const SNIFFED_BYTES = 64;
/** Express, among others, decodes by the declared charset, and in UTF-7 or Shift JIS a string ends elsewhere. */
const OTHER_CHARSET = /charset\s*=(?!\s*"?(?:utf-?8|us-ascii|iso-8859-1)"?\s*(?:;|$))/i;

export interface BodyRead {
  /** `malformed`: not JSON, but a lenient backend may take it for that. */
  form: 'empty' | 'json' | 'malformed' | 'other';
  size: number;
}

function tooLarge(): Failure {
  return new Failure(
    causes.requestTooLarge,
    `The gateway reads this request's body, which may have ${MAX_READ_BYTES} bytes`,
  );
}

function withoutCoding(request: Request, decodes: boolean): Failure | undefined {
  const { headers, body } = request;
  const coding = tokenList(headers.get('content-encoding'))
    .filter((each) => each !== 'identity')
    .join();
  if (coding === '' || body === undefined || body.length === 0) return undefined;
  if (!decodes || !canDecode(coding)) {
    return new Failure(
      bodyCauses.unknownCoding,
      "The gateway reads this request's body, and cannot decode its Content-Encoding",
    );
  }
  const plain = decoded(body, coding, request.exchange.memory);
  request.exchange.hold(plain);
  request.body = plain;
  headers.deleteWhere(describesBytes);
  return undefined;
}

async function readStream(
  request: Request,
  source: BodyStream,
  see: (chunk: Buffer) => Promise<boolean>,
): Promise<Failure | undefined> {
  // Not on the replays' budget, which a few slow uploads could fill for everyone. The memory budget cuts those.
  const kept = new ReplayableBody(source, MAX_READ_BYTES + HEADROOM, request.signal, {
    limit: Number.POSITIVE_INFINITY,
    used: 0,
  });
  request.exchange.hold(kept);
  const first = kept.open();
  let fault: Failure | undefined;
  let size = 0;
  let chunk: Buffer | null | undefined;
  while (fault === undefined && chunk !== null) {
    if (size > MAX_READ_BYTES) fault = tooLarge();
    else if (request.exchange.memory.isFull) fault = noMemory();
    else {
      chunk = await first.read();
      size += chunk?.length ?? 0;
      if (chunk !== null && !(await see(chunk))) break;
    }
  }
  if (kept.lost !== undefined) throw tooLarge();
  const again = kept.open();
  kept.release();
  request.body = again;
  if (chunk !== null) return fault;
  const chunks: Buffer[] = [];
  for await (const block of chunksOf(again)) chunks.push(block);
  const held = new HeldBody(chunks, again.trailers);
  request.exchange.hold(held);
  request.body = held;
  return fault;
}

function noMemory(): Failure {
  return new Failure(causes.memoryFull, 'The gateway has no memory left to read this request');
}

/**
 * Shows a request's body to `walker`, and leaves it to be sent on, decoded. A body that is no JSON is read no further,
 * unless `holdsAll` is set. Where it gives a Failure the body can still be sent. It rejects where the body itself fails, as
 * one does that is not in its coding, so a caller that may refuse nothing unsets `decodes`.
 */
export async function walkBody(
  request: Request,
  walker: JsonWalker,
  decodes: boolean,
  holdsAll = false,
): Promise<BodyRead | Failure> {
  if ((request.body?.length ?? 0) > MAX_READ_BYTES) return tooLarge();
  let fault = withoutCoding(request, decodes);
  const { body } = request;
  let [opening, size] = ['', 0];
  let busy = 0;
  async function see(chunk: Buffer): Promise<boolean> {
    if (opening.length < SNIFFED_BYTES) opening = (opening + chunk.toString('latin1', 0, SNIFFED_BYTES)).trimStart();
    size += chunk.length;
    for (let at = 0; at < chunk.length && !walker.failed; at += SLICE_BYTES) {
      const startedAt = performance.now();
      walker.write(chunk.subarray(at, at + SLICE_BYTES));
      busy += performance.now() - startedAt;
      if (busy < TURN_MS) continue;
      busy = 0;
      await nextTurn();
    }
    return holdsAll || !walker.failed;
  }
  if (fault === undefined && body instanceof HeldBody) for (const chunk of body.chunks) await see(chunk);
  else if (fault === undefined && isStream(body)) fault = await readStream(request, body, see);
  else if (fault === undefined && Buffer.isBuffer(body)) await see(body);
  if (fault !== undefined) return fault;
  if (walker.documents > 0 && OTHER_CHARSET.test(request.headers.get('content-type') ?? ''))
    return { form: 'malformed', size };
  if (walker.complete && walker.documents <= 1) return { form: walker.documents === 0 ? 'empty' : 'json', size };
  const mayBeJson = opening === '' || walker.documents > 0 || MAY_BE_JSON.test(opening);
  return { form: mayBeJson ? 'malformed' : 'other', size: request.body?.length ?? size };
}

/** Why a backend might understand something else in the body than `fields` did, if it might. */
export function faultIn(read: BodyRead | Failure, fields: RequestFields, needsJson: boolean): Failure | undefined {
  if (read instanceof Failure) return read;
  const isNoJson = read.form === 'malformed' || (needsJson && read.form === 'other');
  const fault = isNoJson ? 'is not one JSON document in UTF-8' : fields.fault;
  if (fault === undefined) return undefined;
  return new Failure(bodyCauses.unreadable, `The gateway reads this request's body, which ${fault}`);
}

/** For a body that `walkBody` has read whole. */
export function editBody(request: Request, edits: readonly Edit[]): void {
  if (edits.length === 0) return;
  const { body, headers } = request;
  headers.deleteWhere((key) => DIGESTS.has(key));
  request.body = body instanceof HeldBody ? body.edit(edits) : Buffer.concat(edited([body as Buffer], edits));
}

/** Whether a header says how the bytes of a body are coded or what they sum to, which reading it may change. */
export function describesBytes(key: string): boolean {
  return key === 'content-encoding' || key === 'content-length' || DIGESTS.has(key);
}
