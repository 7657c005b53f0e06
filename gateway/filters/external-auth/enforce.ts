import { discard } from '../../engine/body.ts';
import { proxyStatus } from '../../engine/failure.ts';
import { copyFields } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';
import { isGrpc } from '../../protocols/grpc.ts';
import { roleOf } from '../../protocols/http1/names.ts';
import { isGatewayHeader } from '../../protocols/sanitise.ts';
import { screenTrailers, spellingsOf } from '../forgery.ts';
import { type Approval, authCauses } from './verdict.ts';

/** A gRPC client is given a refusal's body in a header. */
const MAX_GRPC_MESSAGE_BYTES = 1024;

/** Host and the fields of a connection are the codecs' to write. */
function isEndToEnd(key: string): boolean {
  return roleOf(key) === 'end-to-end';
}

/** The service's headers are for the client, and cannot ask the gateway for a hand-off. */
function isForClient(key: string, { hop }: Request): boolean {
  return isEndToEnd(key) && key !== hop.handoffHeader && !key.startsWith('x-accel-');
}

/**
 * Changes the request as the service asked. First it removes the client's headers under any name that the service set,
 * removed or may set (`reserved`), in every spelling: from the head, from the trailers, and from later hops, which
 * start again from the client's request.
 */
export function applyApproval(request: Request, approval: Approval, reserved: readonly string[]): void {
  const { headers, hop } = request;
  const setNames = Array.from(approval.headers, ([name]) => name.toLowerCase());
  const names = [...reserved, ...setNames, ...approval.headersToRemove].filter(isEndToEnd);
  const isReserved = spellingsOf(names);
  // The gateway writes its own headers once for all hops.
  const withheld = names.filter((key) => !isGatewayHeader(key));
  hop.reservedHeaders = [...(hop.reservedHeaders ?? []), ...withheld];
  headers.deleteWhere(isReserved);
  if (names.length > 0) screenTrailers(request, isReserved);
  copyFields(approval.headers, headers, isEndToEnd);
  if (approval.query !== undefined) request.query = changedQuery(request.query, approval.query);
}

/** The parameters that stay keep their spelling, which a signature may cover. */
function changedQuery(query: string, { set, remove }: NonNullable<Approval['query']>): string {
  const dropped = new Set([...remove, ...set.map(({ key }) => key)]);
  const stays = (pair: string): boolean =>
    pair !== '' && !dropped.has(new URLSearchParams(`?${pair}`).keys().next().value ?? '');
  const added = set.map(({ key, value }) => `${encodeURIComponent(key)}=${encodeURIComponent(value)}`);
  const pairs = [...query.slice(1).split('&').filter(stays), ...added];
  return pairs.length === 0 ? '' : `?${pairs.join('&')}`;
}

export function addResponseHeaders(response: Response, approval: Approval, request: Request): Response {
  const { responseHeaders: added, responseActions: actions } = approval;
  const before = response.headers.clone();
  const applies = (key: string): boolean =>
    isForClient(key, request) && actions?.get(key) !== (before.has(key) ? 'addIfAbsent' : 'overwriteIfPresent');
  response.headers.deleteWhere((key) => actions?.has(key) === true && applies(key));
  copyFields(added, response.headers, applies);
  // The backend may have called its response public, not knowing that it would carry someone's session.
  if (added.has('set-cookie')) response.headers.add('Cache-Control', 'private');
  return response;
}

/** Setting a cause makes the refusal a local reply, which is never followed, retried or cached. */
export function asRefusal(response: Response, request: Request): Response {
  if (response.cause !== undefined) return response;
  const { status, headers, body } = response;
  // A gRPC client cannot follow a redirect to a login, so its cause says that it is not authenticated.
  response.cause = { ...authCauses.denied, status: status < 400 ? 401 : status };
  headers.deleteWhere((key) => !isForClient(key, request));
  if (!headers.has('cache-control')) headers.add('Cache-Control', 'no-store');
  headers.add('Proxy-Status', proxyStatus(response.cause));
  if (isGrpc(request.headers) && (body?.length ?? 0) > MAX_GRPC_MESSAGE_BYTES) {
    discard(body);
    response.body = undefined;
  }
  return response;
}
