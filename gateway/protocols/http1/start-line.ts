import { isAuthority } from '../../engine/authority.ts';
import { causes, Failure } from '../../engine/failure.ts';
import { intern } from '../../engine/headers.ts';
import { isMethod, unsupportedConnect } from '../client-request.ts';
import { type Head, malformed } from './head.ts';

/** A body's length in bytes, or how its end is found. */
export type Framing = number | 'chunked' | 'close';

export interface RequestLine {
  method: string;
  authority: string;
  target: string;
  legacy: boolean;
  framing: Framing | undefined;
}

export interface StatusLine {
  status: number;
  legacy: boolean;
  framing: Framing | undefined;
}

const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/i;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: |$)/;
const LOOSE_STATUS_LINE = /^(HTTP\/1\.\d) +([1-9]\d\d)(?: |$)/;
const KNOWN_CODING = /chunked|gzip|deflate|compress|^$/;

function methodOf(text: string): string {
  if (text === 'GET') return 'GET';
  if (text === 'POST') return 'POST';
  if (!isMethod(text)) throw malformed('The method is not a short token');
  if (text === 'CONNECT') throw unsupportedConnect();
  return intern(text);
}

function isLegacy(version: string): boolean {
  if (version === 'HTTP/1.0') return true;
  if (/^HTTP\/\d\.\d$/.test(version)) throw new Failure(causes.versionNotSupported, `${version} is not supported`);
  throw malformed('The request line is not METHOD TARGET HTTP/1.1');
}

function checkTransferEncoding(head: Head, legacy: boolean): void {
  if (head.contentLength !== undefined) throw malformed('There are both Content-Length and Transfer-Encoding');
  if (legacy) throw malformed('HTTP/1.0 has no Transfer-Encoding');
}

/** RFC 9112 sections 3 and 6.3. Throws a Failure. */
export function requestLineOf(head: Head): RequestLine {
  const { line } = head;
  const methodEnd = line.indexOf(' ');
  const targetEnd = line.indexOf(' ', methodEnd + 1);
  if (targetEnd === -1) throw malformed('The request line is not METHOD TARGET HTTP/1.1');
  const legacy = !(targetEnd === line.length - 9 && line.endsWith('HTTP/1.1')) && isLegacy(line.slice(targetEnd + 1));
  const method = methodOf(line.slice(0, methodEnd));
  let target = line.slice(methodEnd + 1, targetEnd);
  let authority = head.host;
  if (head.repeatsHost) throw malformed('There is more than one Host');
  if (authority === undefined ? !legacy : !isAuthority(authority))
    throw malformed('Host is missing, or is not a host and port');
  const absolute = target.startsWith('/') ? null : ABSOLUTE_FORM.exec(target);
  if (absolute !== null) {
    const [, named = '', rest = ''] = absolute;
    if (!isAuthority(named)) throw malformed('The target does not name a host and port');
    authority = named;
    target = rest.startsWith('/') ? rest : `/${rest}`;
  }
  let framing: Framing | undefined = head.contentLength;
  if (head.transferEncoding !== undefined) {
    checkTransferEncoding(head, legacy);
    if (head.transferEncoding !== 'chunked') throw malformed('The only Transfer-Encoding that is accepted is chunked');
    framing = 'chunked';
  }
  return { method, authority: authority ?? '', target, legacy, framing };
}

/** RFC 9112 section 4 lets a recipient take several spaces for one, and a later minor version is read as 1.1. */
function tidyStatusLine(line: string): string {
  const [, version, status] = LOOSE_STATUS_LINE.exec(line) ?? [];
  if (status === undefined) throw malformed('The status line is not HTTP/1.1 STATUS REASON');
  return `${version} ${status}`;
}

/** RFC 9112 sections 4 and 6.3. Throws a Failure. */
export function statusLineOf(head: Head, answersHead: boolean): StatusLine {
  const { transferEncoding } = head;
  const line = STATUS_LINE.test(head.line) ? head.line : tidyStatusLine(head.line);
  const status = line.charCodeAt(9) * 100 + line.charCodeAt(10) * 10 + line.charCodeAt(11) - 0x30 * 111;
  const legacy = line.charCodeAt(7) === 0x30;
  if (transferEncoding !== undefined) checkTransferEncoding(head, legacy);
  if (status < 200 && (head.close || head.contentLength || transferEncoding !== undefined)) {
    throw malformed('A 1xx response announces a body or the end of the connection');
  }
  if (answersHead || status < 200 || status === 204 || status === 304) return { status, legacy, framing: undefined };
  if (transferEncoding === 'chunked') return { status, legacy, framing: 'chunked' };
  // No coding was offered, and one that is passed on without its name would corrupt the body.
  if (transferEncoding !== undefined && KNOWN_CODING.test(transferEncoding)) {
    throw malformed('The only Transfer-Encoding that is accepted is chunked');
  }
  return { status, legacy, framing: head.contentLength ?? 'close' };
}
