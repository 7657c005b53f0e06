import type { ExternalAuthConfig } from '../../config.ts';
import { isStream } from '../../engine/body.ts';
import { fromFieldValue } from '../../engine/field-text.ts';
import { copyFields, HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import { isGrpc } from '../../protocols/grpc.ts';
import { readCounted } from '../../services/memory/counted-body.ts';
import { schemeOf } from '../url-template.ts';
import { waitFor } from './call.ts';
import { describedHeaders, targetOf } from './description.ts';
import { decodeCheckResponse, encodeCheckRequest } from './grpc-messages.ts';
import { verdictOf } from './grpc-verdict.ts';
import { type AuthCheck, ServiceFailure } from './verdict.ts';

const CHECK = '/envoy.service.auth.v3.Authorization/Check';
const METADATA = ['traceparent', 'tracestate', 'x-request-id'];
/** Room for a login page. */
const MAX_ANSWER_BYTES = 256 * 1024;

/** Calls Envoy's ext_authz API, over the same connections, TLS and balancing as any other backend. */
export function askOverGrpc({ allowedHeaders }: ExternalAuthConfig): AuthCheck {
  return async (request, forwarded, send) => {
    const headers = HeaderList.from({ 'Content-Type': 'application/grpc', 'grpc-timeout': `${waitFor(request)}m` });
    copyFields(request.headers, headers, (key) => METADATA.includes(key));
    const body = encodeCheckRequest(attributesOf(request, forwarded, allowedHeaders));
    const answer = await send({ method: 'POST', path: CHECK, query: '', headers, body, acceptsTrailers: true });
    if (answer.status !== 200 || !isGrpc(answer.headers))
      throw new ServiceFailure('badAnswer', `a response of status ${answer.status} that is not gRPC`);
    const message = await readCounted(answer.body, MAX_ANSWER_BYTES, request.exchange);
    if (message === undefined) throw new ServiceFailure('badAnswer', `more than ${MAX_ANSWER_BYTES} bytes`);
    const trailers = (isStream(answer.body) ? answer.body.trailers : undefined) ?? answer.headers;
    const status = trailers.get('grpc-status');
    if (status === undefined) throw new ServiceFailure('badAnswer', 'no grpc-status');
    if (status !== '0') throw new ServiceFailure(status === '4' ? 'timeout' : 'unavailable', `grpc-status ${status}`);
    return verdictOf(decodeCheckResponse(message));
  };
}

function attributesOf(request: Request, body: Buffer | undefined, allowed: string[]): object {
  const { connection, clientAddress, requestId, protocol } = request.exchange;
  const now = Date.now();
  const http = {
    id: requestId,
    method: request.method,
    headers: headersOf(request, allowed),
    path: targetOf(request),
    host: request.authority,
    scheme: schemeOf(request),
    size: body?.length ?? (request.body === undefined ? 0 : (request.body.length ?? -1)),
    protocol,
    // Envoy fills one or the other by a setting that the Gateway API lacks, and a service reads only the one it knows.
    ...(body !== undefined && { body: body.toString(), rawBody: body }),
  };
  return {
    source: { address: { socketAddress: { address: clientAddress } } },
    destination: { address: { socketAddress: { portValue: connection.port } } },
    request: { time: { seconds: Math.floor(now / 1000), nanos: (now % 1000) * 1e6 }, http },
    ...(connection.tls?.serverName && { tlsSession: { sni: connection.tls.serverName } }),
  };
}

/** Values are made valid UTF-8, without which a service would refuse the whole message. */
function headersOf(request: Request, allowed: string[]): Record<string, string> {
  const headers = describedHeaders(request);
  const keys = allowed.length > 0 ? allowed : new Set(Array.from(headers, ([name]) => name.toLowerCase()));
  const entries = [...keys].flatMap((key) => {
    const value = key === 'host' ? request.authority : headers.get(key);
    return value === undefined ? [] : [[key, fromFieldValue(value)]];
  });
  if (allowed.length > 0) return Object.fromEntries(entries);
  const { authority, method } = request;
  const pseudo = {
    ':authority': authority,
    ':method': method,
    ':path': targetOf(request),
    ':scheme': schemeOf(request),
  };
  return { ...pseudo, ...Object.fromEntries(entries) };
}
