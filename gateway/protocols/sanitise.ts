import { isIP } from 'node:net';
import { portOf } from '../engine/authority.ts';
import { causes, localReply } from '../engine/failure.ts';
import { isTarget, normaliseKeepingSlashes, normalisePath } from '../engine/path.ts';
import type { Request } from '../engine/request.ts';
import type { Cause, Response } from '../engine/response.ts';
import { randomIds } from '../services/random-ids.ts';
import { carriesSignIn, hasSignedIn } from './sign-in.ts';

/** Frameworks in the CGI tradition read all punctuation in a name as the same. */
const anyPunctuation = (pattern: RegExp): RegExp => new RegExp(pattern.source.replaceAll('-', '[^a-z0-9]'));
const CONTROL = anyPunctuation(/^(?:x-(?:hopgate|envoy|accel)-|(?:proxy(?:-authorization)?|x-gateway-model-name)$)/);
/** What frameworks believe of a client's address, certificate and URL, as only a proxy should have written them. */
const FORWARDING = anyPunctuation(
  /^(?:x-forwarded-|(?:x-)?ssl-client-|client-cert|(?:forwarded|x-request-id|x-real-ip|(?:x-|true-|x-cluster-)?client-ip|x-(?:original|rewrite)-url)$)/,
);
const GATEWAYS = new RegExp(`${CONTROL.source}|${FORWARDING.source}`);
/** What every load balancer writes itself. Most pass the others on from the client, unchecked. */
const FROM_ANY_PROXY = ['x-forwarded-for', 'x-forwarded-proto', 'x-request-id'];
const REQUEST_ID = /^[!-~]{1,128}$/;
const WITH_PORT = /^(?:\[(.+)\](?::\d+)?|([\d.]+):\d+)$/;

const SHARED_SIGN_IN: Cause = { name: 'sign_in_on_shared_connection', status: 403, error: 'http_request_denied' };

/** A version 4 UUID. */
export const newRequestId: () => string = randomIds('xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx');

/** Whether a header, named in lower case, is one by which proxies and backends tell each other what to believe. */
export function isGatewayHeader(key: string): boolean {
  return GATEWAYS.test(key);
}

export function plainAddress(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

/** Each trusted proxy appended its own peer, so the client is that many from the right. */
function clientBehind(forwardedFor: string, trustedProxies: number): string | undefined {
  const entry = forwardedFor.split(',').at(-trustedProxies)?.trim() ?? '';
  const [, v6, v4] = WITH_PORT.exec(entry) ?? [];
  const address = v6 ?? v4 ?? entry;
  return isIP(address) === 0 || address.includes('%') ? undefined : plainAddress(address.toLowerCase());
}

function replaceForwarding(request: Request): void {
  const { exchange, headers } = request;
  const { address, port } = exchange.connection;
  exchange.requestId = newRequestId();
  // The codecs have checked every one of these values.
  const { fields } = headers.deleteWhere(isGatewayHeader);
  fields.push('x-forwarded-for', 'X-Forwarded-For', address);
  fields.push('x-forwarded-proto', 'X-Forwarded-Proto', request.scheme);
  fields.push('x-forwarded-host', 'X-Forwarded-Host', request.authority);
  fields.push('x-forwarded-port', 'X-Forwarded-Port', String(port));
  fields.push('x-real-ip', 'X-Real-IP', address);
  fields.push('x-request-id', 'X-Request-Id', exchange.requestId);
}

function extendForwarding(request: Request, trustedProxies: number, trustedHeaders: readonly string[]): void {
  const { exchange, headers } = request;
  const peer = exchange.connection.address;
  const isBelieved = (key: string): boolean =>
    FROM_ANY_PROXY.includes(key) || (trustedHeaders.includes(key) && !CONTROL.test(key));
  const chain = headers.deleteWhere((key) => isGatewayHeader(key) && !isBelieved(key)).get('x-forwarded-for');
  if (chain !== undefined) exchange.clientAddress = clientBehind(chain, trustedProxies) ?? peer;
  headers.set('X-Forwarded-For', chain === undefined ? peer : `${chain}, ${peer}`);
  const proto = headers.get('x-forwarded-proto');
  // The listener's port is not the one that the client dialled, which only its Host and the proxy's scheme tell.
  const port =
    proto === undefined ? exchange.connection.port : (portOf(request.authority) ?? (proto === 'https' ? 443 : 80));
  if (proto === undefined) headers.add('X-Forwarded-Proto', request.scheme);
  headers.set('X-Forwarded-Host', request.authority);
  if (!headers.has('x-forwarded-port')) headers.add('X-Forwarded-Port', String(port));
  headers.set('X-Real-IP', exchange.clientAddress);
  const id = headers.get('x-request-id');
  exchange.requestId = id !== undefined && REQUEST_ID.test(id) ? id : newRequestId();
  headers.set('X-Request-Id', exchange.requestId);
}

/** In the headers that backends written for ingress-nginx read. Behind a proxy that is trusted with them, its own stay. */
function describeCertificate({ exchange, headers }: Request): void {
  const client = exchange.connection.tls?.client;
  if (client === undefined || headers.has('ssl-client-subject-dn')) return;
  headers.set('SSL-Client-Verify', 'SUCCESS');
  headers.set('SSL-Client-Subject-DN', escapedName(client.subject));
  headers.set('SSL-Client-Issuer-DN', escapedName(client.issuer));
}

/** RFC 4514 section 2.4 lets any byte be written in hex. */
function escapedName(name: string): string {
  return name.replace(/[^ -~]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '\\$&'));
}

/** What stands between clients and the gateway, and how their paths are read. */
export interface Edge {
  trustedProxies?: number;
  /** In lower case: further headers that those proxies write themselves. */
  trustedHeaders?: readonly string[];
  mergeSlashes?: boolean;
}

/** Makes a client's request one that filters and backends can trust, or returns the reply to it. */
export function sanitise(request: Request, edge: Edge): Response | undefined {
  const { trustedProxies = 0, mergeSlashes = true } = edge;
  request.exchange.proxyAuthorization = request.headers.get('proxy-authorization');
  if (trustedProxies === 0) replaceForwarding(request);
  else extendForwarding(request, trustedProxies, edge.trustedHeaders ?? []);
  describeCertificate(request);
  if (!isTarget(request.path, request.query)) {
    return localReply(causes.badRequest, 'The target is not a path and query of visible characters');
  }
  const path = normalisePath(request.path);
  if (path === undefined)
    return localReply(causes.badRequest, 'The path has a broken escape, a NUL or a dot segment with parameters');
  if (!mergeSlashes && request.path.includes('//')) {
    const sent = normaliseKeepingSlashes(request.path);
    if (sent !== path) request.rawPath = sent;
  }
  request.path = path;
  if (trustedProxies > 0) return refuseSignIn(request);
  if (hasSignedIn(request.exchange.connection)) request.signIn = 'bound';
  return undefined;
}

/** A proxy sends many users' requests over one connection, and all of them would be the one who signed it in. */
function refuseSignIn(request: Request): Response | undefined {
  request.signIn = 'detached';
  if (!carriesSignIn(request.headers)) return undefined;
  return localReply(SHARED_SIGN_IN, 'NTLM and Negotiate sign a connection in, and this one is shared through a proxy');
}
