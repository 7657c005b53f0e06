import type { BackendConfig, FilterConfig, RuleConfig, WeightedBackend } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import type { Route } from '../../engine/route.ts';
import { headersSetBy, hostSetBy } from '../header-modifier.ts';
import { sendSigned } from './aws/index.ts';
import { withoutForwardingHeaders } from './forwarding-headers.ts';
import { accessCredentialOf, addCredential, carriesCredential } from './header.ts';

/**
 * The filters between a backendRef's own filters and its backend, run for each attempt. Mirrors and authorization calls
 * skip them. `configOf` gives the current config, so the later range fetches of a download are signed with rotated
 * keys.
 */
export function lastFilters(
  route: Route,
  ref: WeightedBackend,
  configOf: (id: string) => BackendConfig | undefined,
): Filter[] {
  const { backend: id, outside, hasCredentials } = ref;
  const ofAccess = accessCredentialOf(route);
  const hasAny = hasCredentials || ofAccess !== undefined;
  const mayBeStore = outside !== undefined || route.internal;
  if (id === undefined || !(hasAny || mayBeStore)) return [];
  const configs = [...(route.config.rules[route.ruleIndex] as RuleConfig).filters, ...ref.filters];
  const ofRoute = headersSetBy(configs);
  const rewritten = configs.map(hostOf).findLast((host) => host !== undefined);

  const authenticate: Filter = (request, next) => {
    const backend = configOf(id);
    const credentials = hasCredentials ? backend?.policy?.credentials : ofAccess;
    if (backend === undefined || credentials === undefined) return next(request);
    // A copy, as the cache and users' filters still hold the request, and read it when the response comes.
    const sent = request.clone();
    // The client's Host is replaced: it would choose the bucket, or at a CDN the customer who receives the credential.
    if ('service' in credentials || (outside !== undefined && backend.tls !== undefined))
      sent.authority = rewritten ?? ownAuthority(id, outside, backend);
    if ('service' in credentials) return sendSigned(sent, next, credentials, ofRoute);
    if (carriesCredential(request)) addCredential(sent, credentials);
    return next(sent);
  };
  return [
    ...(mayBeStore ? [withoutForwardingHeaders(outside !== undefined, ofRoute)] : []),
    ...(hasAny ? [authenticate] : []),
  ];
}

function hostOf(config: FilterConfig): string | undefined {
  if (config.type === 'URLRewrite') return config.hostname;
  return config.type === 'RequestHeaderModifier' ? hostSetBy(config) : undefined;
}

/** `id` is `namespace/name:port`. */
function ownAuthority(id: string, outside: WeightedBackend['outside'], { tls }: BackendConfig): string {
  const [namespace, name, servicePort] = id.split(/[/:]/);
  const host = tls?.hostname ?? outside?.host ?? `${name}.${namespace}.svc`;
  const port = outside?.port ?? Number(servicePort);
  return port === (tls === undefined ? 80 : 443) ? host : `${host}:${port}`;
}
