// Libraries that parse multipart/form-data (RFC 7578) do not tell where a value lies, and guess where a form is odd.

import { type Body, chunksOf, EMPTY } from '../../engine/body.ts';
import type { Request } from '../../engine/request.ts';
import { spent } from '../memory/garbage.ts';
import { between, type Edit, HeldBody } from '../memory/held-body.ts';

const CONTENT_TYPE = /^multipart\/form-data; *(?:charset=utf-8; *)?boundary=("?)([\w'+./:=?-]{1,70})\1$/i;
const DISPOSITION =
  /^content-disposition: *form-data; *name=("?)([\w.[\]-]+)\1(?:; *filename\*?=(?:"[^"\\\n]*"|[^\s";\\]+))*$/i;
const OTHER_HEADER = /^content-(?:type: .*|length: \d+|transfer-encoding: (?:binary|[78]bit))$/i;
const MAX_PARTS = 256;
const MAX_HEAD_BYTES = 2048;
const MAX_VALUE_BYTES = 1024;

export function isForm({ headers }: Request): boolean {
  return CONTENT_TYPE.test(headers.get('content-type') ?? '');
}

function nameIn(head: string): string | undefined {
  const [disposition = '', ...more] = head.split('\r\n').filter((line) => !OTHER_HEADER.test(line));
  return more.length === 0 ? DISPOSITION.exec(disposition)?.[2] : undefined;
}

/** Where each `delimiter` begins, as far as a form may have them. */
async function placesOf(delimiter: string, body: Body): Promise<number[]> {
  const places: number[] = [];
  // The end of the bytes so far, in which one may yet turn out to begin, and its offset.
  let [rest, offset] = [EMPTY, 0];
  for await (const chunk of chunksOf(body)) {
    const bytes = Buffer.concat([rest, chunk]);
    spent(bytes.length);
    let from = 0;
    for (let at = bytes.indexOf(delimiter); at !== -1; at = bytes.indexOf(delimiter, from)) {
      if (places.push(offset + at) > MAX_PARTS + 1) return places;
      from = at + delimiter.length;
    }
    rest = bytes.subarray(Math.max(from, bytes.length - delimiter.length + 1));
    offset += bytes.length - rest.length;
  }
  return places;
}

/** A field of a form that is held whole, with its place. Undefined too where another parser might find another value. */
export async function formField({ headers, body }: Request, name: string): Promise<Edit | undefined> {
  const boundary = CONTENT_TYPE.exec(headers.get('content-type') ?? '')?.[2];
  const isHeld = body instanceof HeldBody;
  if (boundary === undefined || !(isHeld || Buffer.isBuffer(body))) return undefined;
  const delimiter = `--${boundary}`;
  const places = await placesOf(delimiter, isHeld ? body.clone() : body);
  if (places.length > MAX_PARTS + 1) return undefined;
  const chunks = isHeld ? body.chunks : [body];
  const textAt = (from: number, to: number, coding: BufferEncoding = 'latin1'): string =>
    Buffer.concat(between(chunks, from, to)).toString(coding);
  const found: Edit[] = [];
  for (const [i, at] of places.entries()) {
    const [from, next] = [at + delimiter.length, places[i + 1]];
    const opening = textAt(from, from + MAX_HEAD_BYTES);
    if (next === undefined) return opening.startsWith('--') && found.length === 1 ? found[0] : undefined;
    const head = /^\r\n(.*?)\r\n\r\n/s.exec(opening);
    const [start, end] = [from + (head?.[0].length ?? 0), next - 2];
    const partName = nameIn(head?.[1] ?? '');
    if (partName === undefined || start > end || textAt(end, next) !== '\r\n') return undefined;
    if (partName.toLowerCase().split(/[.[]/)[0] === name) {
      if (partName !== name || end - start > MAX_VALUE_BYTES || /filename/i.test(head?.[1] ?? '')) return undefined;
      found.push({ start, end, text: textAt(start, end, 'utf8') });
    }
  }
  return undefined;
}
