import { discard } from '../../engine/body.ts';
import { copyFields, HeaderList, tokenList } from '../../engine/headers.ts';
import type { Response } from '../../engine/response.ts';
import { STATUS_CODES } from '../../services/node-http.ts';
import { isFreshness, limitFreshness } from './freshness.ts';
import { sameOrigin } from './next-request.ts';
import type { RedirectKind } from './outcomes.ts';
import type { Rules } from './rules.ts';
import { resolveTarget, type Url } from './target.ts';

/** The head of a response whose redirect was followed. */
export interface Followed {
  readonly kind: RedirectKind;
  readonly status: number;
  readonly headers: HeaderList;
  /** Whether a backend's choice of the target may have depended on who asked. */
  readonly personal: boolean;
  readonly rules: Rules;
}

const NAMES_THE_TARGET = ['location', 'content-location', 'refresh'];

/** A refusal of the caller, which may be a redirect to a login that the client has to see. */
export function isDenial({ cause }: Response): boolean {
  return cause?.error === 'http_request_denied';
}

/** Merges an earlier hop's headers into the final response. The earliest hop is applied last, and so wins. */
export function inherit(response: Response, earlier: Followed): void {
  if (earlier.kind === 'handoff') inheritFromHandoff(response, earlier);
  else inheritFromRedirect(response, earlier);
}

/** An app that cannot leave a header out sends it empty, to mean that the store's should stand. */
function withoutEmptyFields(headers: HeaderList): HeaderList {
  return headers.fields.includes('') ? HeaderList.from([...headers].filter(([, value]) => value !== '')) : headers;
}

function inheritFromHandoff(response: Response, { headers: sent, rules }: Followed): void {
  const app = withoutEmptyFields(sent);
  const { status, headers } = response;
  const failed = status >= 400 || isDenial(response);
  // The multipart boundary is in Content-Type alone, so the store's must stay.
  const keepsType = status === 206 && /^multipart\/byteranges/i.test(headers.get('content-type') ?? '');
  const copied = (key: string): boolean => {
    if (failed) return key === 'set-cookie' && rules.copyToResponse.includes(key);
    // A cache reckons age from Date, and a stored object's may be old.
    if (isFreshness(key) || key === 'date') return true;
    return rules.copyToResponse.includes(key) && !(keepsType && key === 'content-type');
  };

  // The store's cache headers are about the object. Only the app knows who may be served it under the client's URL.
  const fromBackend = response.cause === undefined;
  headers.deleteWhere(
    (key) => key === rules.handoffHeader || (fromBackend && isFreshness(key)) || (copied(key) && app.has(key)),
  );
  copyFields(app, headers, copied);
  if (!headers.has('cache-control')) headers.add('Cache-Control', 'private');
  if (!failed) inheritVary(headers, app);
}

function inheritFromRedirect(response: Response, earlier: Followed): void {
  const [{ headers }, redirect] = [response, earlier.headers];
  if (redirect.has('set-cookie')) {
    // A browser keeps the last cookie of a name, and would have got the redirect's first.
    const later = headers.getAll('set-cookie');
    headers.delete('set-cookie');
    for (const cookie of [...redirect.getAll('set-cookie'), ...later]) headers.add('Set-Cookie', cookie);
  }
  if (response.cause === undefined) limitFreshness(response, earlier, earlier.personal);
  inheritVary(headers, redirect);
}

/** The headers that chose the redirect's target also chose the final response. */
function inheritVary(headers: HeaderList, earlier: HeaderList): void {
  const vary = earlier.get('vary');
  if (vary === undefined) return;
  const present = tokenList(headers.get('vary'));
  if (tokenList(vary).some((name) => !present.includes(name))) headers.add('Vary', vary);
}

export function hideTarget(headers: HeaderList): void {
  headers.deleteWhere((key) => NAMES_THE_TARGET.includes(key));
}

const DESCRIBES_THE_PAGE =
  /^(?:content-(?!range$|security-)|etag$|last-modified$|(?:repr-)?digest$|x-(?:amz|ms|goog)-)/;

/** A store's error page repeats what was asked for, and the query may be a signature. The status stays. */
export function replaceErrorPage(response: Response, query: string): void {
  const { status, headers } = response;
  if (status < 300 || status === 304 || response.cause !== undefined) return;
  discard(response.body);
  response.body = Buffer.from(`${status} ${STATUS_CODES[status] ?? 'Error'}\n`);
  const isLink = (key: string): boolean => key === 'location' && status < 400;
  headers.deleteWhere((key) => DESCRIBES_THE_PAGE.test(key));
  const quoting = [...headers]
    .filter(([, value]) => value.includes(query.slice(1)))
    .map(([name]) => name.toLowerCase());
  headers.deleteWhere((key) => query.includes('=') && quoting.includes(key) && !isLink(key));
  headers.add('Content-Type', 'text/plain; charset=utf-8');
}

/** The client would resolve a relative Location against the URL that it asked for, which is not this hop's. */
export function rebaseLocation(headers: HeaderList, hop: Url, client: Url): void {
  const location = headers.get('location');
  if (location === undefined || /^https?:\/\//i.test(location)) return;
  if (location.startsWith('/') && sameOrigin(hop, client)) return;
  const target = resolveTarget(location, hop);
  if (target === undefined) return;
  const hash = location.indexOf('#');
  const fragment = hash === -1 ? '' : location.slice(hash);
  const { scheme, authority, path, rawPath = path, query } = target;
  // A proxy in front may have ended TLS, so the scheme is left to the client wherever it can be.
  const start = scheme === client.scheme ? '' : `${scheme}:`;
  headers.set('Location', `${start}//${authority}${rawPath}${query}${fragment}`);
}
