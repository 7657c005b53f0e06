// What ingress-nginx's annotations say about an Ingress's Services.
import { quote } from '../../api/schema.ts';
import type { Draft, Json, ServiceRef } from './draft.ts';
import { ownSecret } from './policies.ts';

/** The value of the route's annotation. */
export function backendProtocol({ annotations }: Draft): string | undefined {
  const protocol = annotations.get('backend-protocol')?.toUpperCase() ?? 'HTTP';
  if (['HTTPS', 'GRPC', 'GRPCS'].includes(protocol)) return protocol;
  if (protocol === 'HTTP' || protocol === 'AUTO_HTTP') return undefined;
  return annotations.close(
    'backend-protocol',
    `${quote(protocol)} is not supported: put an HTTP server before the backend`,
  );
}

function targetOf(draft: Draft, { name, port }: ServiceRef): Json {
  const sectionName = draft.portsOf(name)?.find((each) => each.port === port)?.name || undefined;
  return { group: '', kind: 'Service', name, sectionName };
}

function hasPolicy(
  { world, ingress }: Draft,
  kind: 'BackendPolicy' | 'BackendTLSPolicy',
  { name }: ServiceRef,
): boolean {
  return world.about(`Service/${ingress.namespace}/${name}`, kind).length > 0;
}

/** Whether it was added. The Service's own policy may hold a credential, and must not lose to ours. */
export function addBackendPolicy(draft: Draft, annotation: string, service: ServiceRef, spec: Json): boolean {
  const isTaken = hasPolicy(draft, 'BackendPolicy', service);
  if (isTaken)
    draft.annotations.warn(
      annotation,
      `gives way to the BackendPolicy of Service ${service.name}: set ${Object.keys(spec)} there`,
    );
  else
    draft.add('BackendPolicy', `${annotation} ${service.name}:${service.port}`, {
      spec: { targetRefs: [targetOf(draft, service)], ...spec },
    });
  return !isTaken;
}

function hashKeyOf(text: string): Json | undefined {
  const [, kind, name = ''] = /^\$\{?(?:(http|cookie|arg)_)?(\w+)\}?$/.exec(text) ?? [];
  if (kind === 'http') return { header: name.replaceAll('_', '-') };
  if (kind !== undefined) return kind === 'cookie' ? { cookie: name } : { queryParam: name };
  if (name.endsWith('remote_addr')) return { remoteAddress: {} };
  if (name === 'host') return { header: 'X-Forwarded-Host' };
  return /^(\$\{?(host|request_uri|uri)\}?)+$/.test(text) ? { path: {} } : undefined;
}

function addTlsPolicy(draft: Draft, service: ServiceRef): void {
  const { annotations, ingress } = draft;
  const verifies = annotations.get('proxy-ssl-verify') === 'on';
  if (hasPolicy(draft, 'BackendTLSPolicy', service)) return;
  if (!verifies) {
    annotations.warn(
      'backend-protocol',
      `the certificate of Service ${service.name} is not verified, as in ingress-nginx. A BackendTLSPolicy would verify it`,
    );
    annotations.note(
      'backend-protocol',
      `only an Ingress may leave TLS unverified: the route answers 500 until Service ${service.name} has a BackendTLSPolicy`,
    );
    return;
  }
  const validation = {
    hostname: annotations.get('proxy-ssl-name') ?? `${service.name}.${ingress.namespace}.svc`,
    caCertificateRefs: [{ group: '', kind: 'Secret', name: ownSecret(draft, 'proxy-ssl-secret') }],
  };
  annotations.warn(
    'proxy-ssl-secret',
    "only its ca.crt is used. A certificate to show to backends goes into the Gateway's tls.backend",
  );
  draft.add('BackendTLSPolicy', `${service.name}:${service.port}`, {
    spec: { targetRefs: [targetOf(draft, service)], validation },
  });
}

export function addServicePolicies(draft: Draft): void {
  const written = draft.annotations.get('upstream-hash-by');
  const hashOn = written && hashKeyOf(written);
  if (written && !hashOn)
    draft.annotations.warn(
      'upstream-hash-by',
      'is ignored: name one header, cookie or argument, the path or the address',
    );
  for (const service of draft.backends) {
    if (hashOn) addBackendPolicy(draft, 'upstream-hash-by', service, { hashOn });
    if (backendProtocol(draft)?.endsWith('S')) addTlsPolicy(draft, service);
  }
}
