/**
 * The metering API is an aggregated API: the API server authenticates a caller, and passes the call on with its own
 * client certificate and the caller's name in headers. https://kubernetes.io/docs/tasks/extend-kubernetes/configure-aggregation-layer/
 */
import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { V1ConfigMapList, V1SubjectAccessReview, V1SubjectAccessReviewSpec } from '@kubernetes/client-node';
import { GROUP, MeteringError, type Permission, VERSION } from '../../gateway/metering-api/index.ts';
import type { KubeClient } from '../kube/client.ts';
import { pathOf } from '../kube/kinds.ts';

const REVIEW_MS = 5000;

/** How the API server proves itself, and where it names the caller. Header names are in lower case. */
export interface FrontProxy {
  /** PEM. */
  authority: string;
  /** The common names allowed for its client certificate. Empty: any that the authority has signed. */
  names: string[];
  userHeaders: string[];
  uidHeaders: string[];
  groupHeaders: string[];
  extraPrefixes: string[];
}

export async function readFrontProxy(client: KubeClient): Promise<FrontProxy> {
  // The operator may list ConfigMaps, and needs no role in kube-system for this one.
  const path = `${pathOf('ConfigMap', 'kube-system')}?fieldSelector=metadata.name=extension-apiserver-authentication`;
  const data = (await client.get<V1ConfigMapList>(path)).items[0]?.data ?? {};
  const authority = data['requestheader-client-ca-file'];
  if (!authority) throw new Error('The API server has no aggregation layer: it lacks --requestheader-client-ca-file');
  const list = (name: string): string[] => JSON.parse(data[`requestheader-${name}`] || 'null') ?? [];
  const headers = (name: string): string[] => list(name).map((header) => header.toLowerCase());
  return {
    authority,
    names: list('allowed-names'),
    userHeaders: headers('username-headers'),
    uidHeaders: headers('uid-headers'),
    groupHeaders: headers('group-headers'),
    extraPrefixes: headers('extra-headers-prefix'),
  };
}

function callerOf(request: IncomingMessage, proxy: FrontProxy): V1SubjectAccessReviewSpec {
  const socket = request.socket as TLSSocket;
  const isAllowed = proxy.names.length === 0 || proxy.names.includes(String(socket.getPeerCertificate().subject?.CN));
  // Node reads a header's bytes as Latin-1.
  const valuesOf = (header: string): string[] =>
    (request.headersDistinct[header] ?? []).map((value) => Buffer.from(value, 'latin1').toString());
  const [user] = proxy.userHeaders.flatMap(valuesOf);
  if (!socket.authorized || !isAllowed || !user) throw new MeteringError(401, 'Call this API through the API server');
  const extra = Object.keys(request.headers).flatMap((header) => {
    const prefix = proxy.extraPrefixes.find((each) => header.startsWith(each));
    return prefix === undefined ? [] : [[decodeURIComponent(header.slice(prefix.length)), valuesOf(header)]];
  });
  const [uid] = proxy.uidHeaders.flatMap(valuesOf);
  return { user, uid, groups: proxy.groupHeaders.flatMap(valuesOf), extra: Object.fromEntries(extra) };
}

/**
 * A SubjectAccessReview of the operation as we parsed it, in case the API server's own check read the path differently.
 */
export async function authorize(
  client: KubeClient,
  proxy: FrontProxy,
  permission: Permission,
  request: IncomingMessage,
): Promise<void> {
  const spec = { ...callerOf(request, proxy), resourceAttributes: { group: GROUP, version: VERSION, ...permission } };
  const { status } = await client.create<V1SubjectAccessReview>(pathOf('SubjectAccessReview'), { spec }, REVIEW_MS);
  if (status?.allowed) return;
  throw new MeteringError(
    403,
    `${spec.user} cannot ${permission.verb} ${permission.resource} in ${permission.namespace}`,
  );
}
