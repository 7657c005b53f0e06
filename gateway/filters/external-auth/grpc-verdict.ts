import { HeaderList, withoutOuterSpace } from '../../engine/headers.ts';
import { Response } from '../../engine/response.ts';
import { DEFAULT_LIMITS } from '../../services/limits.ts';
import type { CheckResponse, DeniedResponse, HeaderOption, OkResponse } from './grpc-messages.ts';
import { type Approval, type AuthResult, type HeaderAction, ServiceFailure } from './verdict.ts';

/** By the numbers of Envoy's HeaderAppendAction, of which 0 appends. */
const ACTIONS: (HeaderAction | undefined)[] = [undefined, 'addIfAbsent', 'overwrite', 'overwriteIfPresent'];

/** The older field `append` counts where it is set. */
function actionOf({ append, appendAction }: HeaderOption): HeaderAction | undefined {
  return append === null ? ACTIONS[appendAction] : append.value ? undefined : 'overwrite';
}

function actionsOf(options: HeaderOption[] = []): Map<string, HeaderAction> {
  const actions = new Map<string, HeaderAction>();
  for (const option of options) {
    const [key, action] = [option.header?.key.toLowerCase(), actionOf(option)];
    // Each cookie is a header of its own, and a service means to replace only the one of its name.
    if (key !== undefined && action !== undefined && key !== 'set-cookie') actions.set(key, action);
  }
  return actions;
}

/** Stricter than Envoy, which allows a request on an empty message, and on a denial whose status was left at OK. */
export function verdictOf({ status, okResponse, deniedResponse, errorResponse }: CheckResponse): AuthResult {
  if (errorResponse !== null) throw new ServiceFailure('unavailable', 'an error_response');
  if (deniedResponse !== null || (status?.code ?? 0) !== 0) return refusalOf(deniedResponse);
  if (status === null && okResponse === null) throw new ServiceFailure('badAnswer', 'a CheckResponse with no verdict');
  return approvalOf(okResponse);
}

function refusalOf(denied: DeniedResponse | null): Response {
  const status = denied?.status?.code || 403;
  if (status < 200 || status > 599) throw new ServiceFailure('badAnswer', `a denial with the status ${status}`);
  const headers = headersOf(denied?.headers);
  const body = Buffer.from(denied?.body ?? []);
  // A browser would otherwise guess, and a reason may quote the request.
  if (body.length > 0 && !headers.has('content-type')) headers.add('Content-Type', 'text/plain; charset=utf-8');
  return new Response(status, headers, body);
}

function approvalOf(ok: OkResponse | null): Approval {
  const set = ok?.queryParametersToSet ?? [];
  const remove = ok?.queryParametersToRemove ?? [];
  const headersToRemove = ok?.headersToRemove ?? [];
  for (const list of [set, remove, headersToRemove]) checkCount(list);
  return {
    headers: headersOf(ok?.headers),
    headersToRemove: headersToRemove.map((name) => name.toLowerCase()),
    responseHeaders: headersOf(ok?.responseHeadersToAdd),
    responseActions: actionsOf(ok?.responseHeadersToAdd),
    ...(set.length + remove.length > 0 && { query: { set, remove } }),
  };
}

/** The actions apply only among the service's own values here. It throws on text that no header may carry. */
function headersOf(options: HeaderOption[] = []): HeaderList {
  checkCount(options);
  const headers = new HeaderList();
  let size = 0;
  for (const option of options) {
    const { header } = option;
    if (header === null || header.key.startsWith(':')) continue;
    const value = Buffer.from(header.rawValue.length > 0 ? header.rawValue : header.value).toString('latin1');
    size += header.key.length + value.length;
    if (size > DEFAULT_LIMITS.headerBytes) throw new ServiceFailure('badAnswer', 'headers that are too large');
    const overwrites = actionOf(option)?.startsWith('overwrite');
    if (overwrites && header.key.toLowerCase() !== 'set-cookie') headers.delete(header.key);
    headers.add(header.key, withoutOuterSpace(value));
  }
  return headers;
}

function checkCount(list: unknown[]): void {
  if (list.length > DEFAULT_LIMITS.headerCount)
    throw new ServiceFailure('badAnswer', `a list of more than ${DEFAULT_LIMITS.headerCount} headers or parameters`);
}
