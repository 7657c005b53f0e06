import { readUpTo } from '../../../engine/body.ts';
import { copyFields, HeaderList } from '../../../engine/headers.ts';
import type { Request } from '../../../engine/request.ts';
import { Response } from '../../../engine/response.ts';
import { throttledWarning } from '../../../services/log.ts';

const MAX_ERROR_BYTES = 16 * 1024;
const ERROR_CODE = /<Code>([A-Za-z]{1,64})<\/Code>/;
const KEPT_OF_ERRORS = ['date', 'retry-after', 'content-range'];
/**
 * The store's own headers, other than the object's metadata and version. Some name the account or its encryption key.
 */
const OF_THE_STORE = /^(?:x-amz-(?!meta-|version-id$)|seaweed-|x-seaweedfs-|x-minio-)/;

const warnOfRefusal = throttledWarning('A backend refused a request that the gateway had signed');

/** A store's errors and redirects name the bucket and the key. */
export function fromObjectStore(response: Response, request: Request): Response | Promise<Response> {
  if (response.status >= 300 && response.status !== 304) return withoutDetails(response, request);
  response.headers.deleteWhere((key) => OF_THE_STORE.test(key));
  return response;
}

/** Any service that refuses a signature may quote what was signed, with the key's id and the session's token. */
export function fromService(response: Response, request: Request): Response | Promise<Response> {
  return response.status === 401 || response.status === 403 ? withoutDetails(response, request) : response;
}

/** It remains the backend's answer, with no `cause`, so retries and the cache go by its status. */
async function withoutDetails({ status, headers, body }: Response, request: Request): Promise<Response> {
  const text = await readUpTo(body, MAX_ERROR_BYTES).catch(() => undefined);
  const code = ERROR_CODE.exec(String(text))?.[1];
  if (status < 404) warnOfRefusal({ route: request.hop.route.id, status, code });
  const kept = new HeaderList().add('Content-Type', 'text/plain; charset=utf-8');
  copyFields(headers, kept, (key) => KEPT_OF_ERRORS.includes(key));
  const message = `The backend answered ${status}${code === undefined ? '' : ` (${code})`}\n`;
  return new Response(status < 400 ? 502 : status, kept, request.method === 'HEAD' ? undefined : Buffer.from(message));
}
