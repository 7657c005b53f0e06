// The cache changes Range and the conditional headers of what it forwards, which breaks a signature that covers them.
import type { Request } from '../../../engine/request.ts';

const REWRITTEN = /(?<![\w-])(?:range|if-range|if-none-match|if-modified-since)(?![\w-])/i;
/** Azure Storage's scheme signs all of them, even where they are absent. */
const SHARED_KEY = /^SharedKey /i;
const SIGNED_HEADERS = /SignedHeaders=([^&]*)/i;

/** Whether an Authorization, Signature or Signature-Input lists one, as AWS's SigV4 and RFC 9421 do. */
export function signsInHeader(value: string): boolean {
  return SHARED_KEY.test(value) || (value.includes('=') && REWRITTEN.test(value));
}

/** The same for a presigned URL of S3, Google Cloud Storage and their like. */
export function signsInQuery(query: string): boolean {
  const names = SIGNED_HEADERS.exec(query)?.[1];
  return names !== undefined && REWRITTEN.test(names.replace(/%3b/gi, ';'));
}

/** Whether that status may be the origin's refusal of a signature in a scheme that is not known here. */
export function mayRejectSignature({ headers, query }: Request, status: number): boolean {
  if (status !== 400 && status !== 401 && status !== 403) return false;
  return /sig|hmac|token/i.test(query) || headers.has('authorization') || headers.has('signature');
}
