// Libraries that parse multipart/form-data (RFC 7578) do not tell where a value lies, and guess where a form is odd.
import type { Request } from '../../engine/request.ts';
import { type Edit, HeldBody } from '../memory/held-body.ts';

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

/** A field of a form that is held whole, with its place. Undefined too where another parser might find another value. */
export function formField({ headers, body }: Request, name: string): Edit | undefined {
  const boundary = CONTENT_TYPE.exec(headers.get('content-type') ?? '')?.[2];
  const form = body instanceof HeldBody ? Buffer.concat(body.chunks) : body;
  if (boundary === undefined || !Buffer.isBuffer(form)) return undefined;
  const delimiter = `--${boundary}`;
  const found: Edit[] = [];
  let at = form.indexOf(delimiter);
  for (let parts = 0; at !== -1 && parts <= MAX_PARTS; parts++) {
    const from = at + delimiter.length;
    const next = form.indexOf(delimiter, from);
    const opening = form.toString('latin1', from, from + MAX_HEAD_BYTES);
    if (next === -1) return opening.startsWith('--') && found.length === 1 ? found[0] : undefined;
    const head = /^\r\n(.*?)\r\n\r\n/s.exec(opening);
    const [start, end] = [from + (head?.[0].length ?? 0), next - 2];
    const partName = nameIn(head?.[1] ?? '');
    if (partName === undefined || start > end || form.toString('latin1', end, next) !== '\r\n') return undefined;
    if (partName.toLowerCase().split(/[.[]/)[0] === name) {
      if (partName !== name || end - start > MAX_VALUE_BYTES || /filename/i.test(head?.[1] ?? '')) return undefined;
      found.push({ start, end, text: form.toString('utf8', start, end) });
    }
    at = next;
  }
  return undefined;
}
