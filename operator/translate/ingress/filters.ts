// The filters that ingress-nginx's annotations ask for on one path.
import { Annotations } from './annotations.ts';
import { isChallenge } from './claim.ts';
import { type Draft, duration, type Json, type ServiceRef } from './draft.ts';
import { authHeaders, backendHeaderFilters, outerHeaderFilters, snippetOf } from './headers.ts';
import { patternOf } from './matches.ts';
import type { HostPath, IngressOnHost } from './merge.ts';

export function defaultBackendOf(draft: Draft): ServiceRef | undefined {
  const name = draft.annotations.get('default-backend');
  const port = name && draft.portsOf(name)?.[0]?.port;
  if (name && port) return { name, port };
  return name ? draft.annotations.warn('default-backend', `Service ${name} was not found, and is not used`) : undefined;
}

function errorPages(draft: Draft, service: ServiceRef | undefined): Json[] {
  const statuses = draft.annotations
    .list('custom-http-errors')
    .filter((status) => /^[45]\d\d$/.test(status))
    .join(', ');
  if (statuses === '') return [];
  const source = defaultBackendOf(draft);
  if (!source) {
    draft.annotations.warn(
      'custom-http-errors',
      'has no default-backend to ask, so those errors get a line of plain text',
    );
    return [
      draft.filter('error-pages', { statuses, page: 'The request could not be served.\n', contentType: 'text/plain' }),
    ];
  }
  const { namespace, name } = draft.ingress;
  const about = {
    Namespace: namespace,
    'Ingress-Name': name,
    'Service-Name': service?.name,
    'Service-Port': service?.port,
  };
  const headers = Object.entries(about)
    .map(([key, value = '']) => `X-${key}: ${value}`)
    .join('\n');
  return [draft.filter('error-pages', { statuses, service: `${source.name}:${source.port}`, headers, status: 'page' })];
}

function clientCertificate(draft: Draft, { certificatesAskedBy }: IngressOnHost): Json[] {
  const { world, ingress } = draft;
  for (const name of ['auth-tls-secret', 'auth-tls-verify-client']) draft.annotations.get(name);
  const asker = certificatesAskedBy === undefined ? undefined : world.byKey(certificatesAskedBy);
  if (!asker) return [];
  const annotations = new Annotations(asker);
  const written = annotations.get('auth-tls-secret') ?? '';
  const optional = annotations.get('auth-tls-verify-client')?.startsWith('optional') ? 'true' : undefined;
  if (asker.namespace === ingress.namespace)
    return [draft.filter('client-certificate', { secret: written.replace(`${ingress.namespace}/`, ''), optional })];
  if (!optional)
    draft.verdict.close(
      [],
      'an older Ingress of another namespace asks for client certificates on its host: set auth-tls-secret here too, with the same authorities',
    );
  return [];
}

function forwardAuth(draft: Draft, hostPath: HostPath): Json[] {
  const get = (name: string) => draft.annotations.get(`auth-${name}`);
  const url = get('url');
  if (!url) return [];
  const options = {
    url,
    method: get('method'),
    headers: authHeaders(draft, hostPath.backend),
    responseHeaders: get('response-headers'),
    signIn: get('signin'),
    signInParameter: get('signin-redirect-param'),
    requestRedirect: get('request-redirect'),
  };
  return [draft.filter('forward-auth', options)];
}

function redirect(draft: Draft, hostPath: HostPath): Json | undefined {
  const { annotations } = draft;
  const [kind, usual] = annotations.get('temporal-redirect') ? ['temporal', '302'] : ['permanent', '301'];
  const location = annotations.get(`${kind}-redirect`);
  if (!location) return undefined;
  const status = annotations.matching(`${kind}-redirect-code`, /^30[0-8]$/, 'from 300 to 308') ?? usual;
  if (!/\$\d/.test(location)) return draft.filter('respond', { status, location });
  return draft.filter('rewrite', { pattern: anchored(hostPath), replacement: `${location}?`, statusCode: status });
}

function anchored({ path }: HostPath): string {
  return `(?i)^(?:${patternOf(path)})`;
}

/** nginx bounds reads and writes apart, and the filter has one bound for both. */
function idleTimeout(draft: Draft): Json[] {
  const seconds = (way: string) => draft.annotations.seconds(`proxy-${way}-timeout`);
  const [read, send] = [seconds('read'), seconds('send')];
  return read || send ? [draft.filter('idle-timeout', { timeout: duration(Math.max(read || 60, send)) })] : [];
}

/** The filters of one path. `answers` is true if they respond by themselves, so that no backend is needed. */
export function nginxFilters(
  draft: Draft,
  place: IngressOnHost,
  hostPath: HostPath,
  service: () => ServiceRef | undefined,
): { filters: Json[]; answers: boolean } {
  const snippet = snippetOf(draft, hostPath.backend);
  const outer = outerHeaderFilters(draft, snippet, place.hasTls);
  if (isChallenge(hostPath))
    return { filters: [...outer, ...backendHeaderFilters(draft, snippet, false)], answers: false };
  if (place.opaqueSnippetOf !== undefined && place.opaqueSnippetOf !== draft.ingress.key)
    draft.verdict.close(
      [],
      `the server-snippet of ${place.opaqueSnippetOf.replace('/', ' ')} covers this host, and is not understood: mend that`,
    );
  const guards = [...clientCertificate(draft, place), ...forwardAuth(draft, hostPath)];
  const answer = snippet.answer ? draft.filter('respond', snippet.answer) : redirect(draft, hostPath);
  if (answer) return { filters: [...outer, ...guards, answer], answers: true };

  draft.annotations.get('use-regex');
  const target = draft.annotations.get('rewrite-target');
  const rewrites =
    target && target !== hostPath.path && hostPath.type !== 'Default'
      ? [draft.filter('rewrite', { pattern: anchored(hostPath), replacement: target })]
      : [];
  const forBackend = backendHeaderFilters(draft, snippet, rewrites.length > 0);
  return {
    filters: [...outer, ...errorPages(draft, service()), ...guards, ...forBackend, ...rewrites, ...idleTimeout(draft)],
    answers: false,
  };
}
