import { type BodyStream, type Borrower, chunksOf, isStream, streamFrom } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { tokenList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause } from '../../engine/response.ts';
import { Blocks } from '../memory/blocks.ts';
import { spent } from '../memory/garbage.ts';
import { type Edit, edited, HeldBody } from '../memory/held-body.ts';
import { canDecode, decoded } from './decoder.ts';
import type { JsonWalker } from './json-walker.ts';
import { PacedWalk } from './paced-walk.ts';
import type { RequestFields } from './request-fields.ts';

/** Anthropic's own limit, which leaves room for images. It counts decoded bytes. */
export const MAX_READ_BYTES = 32 * 1024 * 1024;
const DIGESTS = new Set(['content-md5', 'content-digest', 'repr-digest', 'digest']);

export const bodyCauses = {
  unreadable: { name: 'request_unreadable', status: 400, error: 'http_request_error' },
  unknownCoding: { name: 'request_coding_unknown', status: 415, error: 'http_request_error' },
} as const satisfies Record<string, Cause>;

/** Some parser would read JSON from a body that starts so: after a comment, or in UTF-16 or UTF-32. */
const MAY_BE_JSON = /^[\s\xef\xbb\xbf]*[{[/#\0\xfe\xff]/;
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

/** What has been read of a body, and then the rest of it. */
function resumed(start: HeldBody, source: BodyStream): BodyStream {
  async function* chunks(): AsyncGenerator<Buffer> {
    yield* chunksOf(start);
    yield* chunksOf(source);
  }
  const onCancel = (): void => {
    start.cancel();
    source.cancel();
  };
  return streamFrom(chunks(), { length: source.length, trailers: () => source.trailers, onCancel });
}

/** Not on the replays' budget, which a few slow uploads could fill for everyone. The memory budget cuts those. */
async function readStream(
  request: Request,
  source: BodyStream,
  walk: PacedWalk,
  wantsMore: () => boolean,
): Promise<Failure | undefined> {
  const { exchange, signal } = request;
  const blocks = new Blocks();
  exchange.hold(blocks);
  signal.on(() => source.cancel());
  const mayGoOn = (): boolean => blocks.size <= MAX_READ_BYTES && !exchange.memory.isFull && wantsMore();
  const borrower: Borrower = (chunk) => {
    blocks.append(chunk);
    return walk.take(chunk) === chunk.length && mayGoOn();
  };
  while (mayGoOn()) {
    const chunk = await source.read(borrower);
    if (chunk === null) {
      const held = HeldBody.of(blocks, source.trailers);
      // Nobody reads the body of a request that is refused. One whose client has left may still be on its way.
      exchange.onEnd((ending) => ending === 'complete' && held.cancel());
      request.body = held;
      return undefined;
    }
    blocks.append(chunk);
    spent(chunk.length);
    while (walk.size < blocks.size) await walk.takeAll(blocks.from(walk.size));
  }
  request.body = resumed(HeldBody.of(blocks, undefined), source);
  if (!wantsMore()) return undefined;
  return blocks.size > MAX_READ_BYTES ? tooLarge() : noMemory();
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
  const walk = new PacedWalk(walker);
  if (fault === undefined && body instanceof HeldBody) {
    const clone = body.clone();
    for (const chunk of clone.chunks) await walk.takeAll(chunk);
    clone.cancel();
  } else if (fault === undefined && isStream(body))
    fault = await readStream(request, body, walk, () => holdsAll || !walker.failed);
  else if (fault === undefined && Buffer.isBuffer(body)) await walk.takeAll(body);
  const { opening, size } = walk;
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
