import type {
  BackendConfig,
  BackendCredentials,
  EndpointConfig,
  SessionPersistence,
  WeightedBackend,
} from '../../gateway/config.ts';
import type { Bodies } from '../api/kinds.ts';
import { type FieldPath, quote } from '../api/schema.ts';
import { backendPolicy } from './backend-policy.ts';
import { backendTls } from './backend-tls-policy.ts';
import { failure, type Resolved } from './conditions.ts';
import { endpointsOf } from './endpoint-slice.ts';
import type { Reference, ResourceEntry } from './entry.ts';
import { covers } from './hostnames.ts';
import { ingressOf } from './ingress-origin.ts';
import { permittedId } from './reference-grant.ts';
import { backendProtocolOf, connectSecondsOf } from './route-annotations.ts';
import { relaysConnections } from './route-kinds.ts';
import type { World } from './world.ts';

type ServiceSpec = Bodies['Service']['spec'];
type ServicePort = ServiceSpec['ports'][number];

const HTTPS_PORT = 443;

const APP_PROTOCOLS = new Map<string, { protocol: BackendConfig['protocol']; needsTls?: true }>([
  ['http', { protocol: 'http1' }],
  ['tcp', { protocol: 'http1' }],
  ['kubernetes.io/ws', { protocol: 'http1' }],
  ['https', { protocol: 'http1', needsTls: true }],
  ['kubernetes.io/wss', { protocol: 'http1', needsTls: true }],
  ['kubernetes.io/h2c', { protocol: 'h2c' }],
  ['h2c', { protocol: 'h2c' }],
  ['http2', { protocol: 'h2c' }],
  ['grpc', { protocol: 'h2c' }],
]);

/**
 * A backend key is `namespace/name:port`, then an optional connect timeout, TLS mode and protocol. This suffix is for a
 * GRPCRoute, as gRPC needs HTTP/2 whatever the Service says.
 */
const FOR_GRPC = '/grpc';
/** The suffix for a TLSRoute or a TCPRoute, which ignores `appProtocol`. */
const FOR_TCP = '/tcp';

/**
 * The route asks for TLS. Without a BackendTLSPolicy only an Ingress may connect, and it does not verify the
 * certificate.
 */
const OVER_TLS = '/tls';
const OVER_ANY_TLS = '/tls/unverified';
/** The route's own connect timeout, as in `default/api:80/5s`. */
const CONNECT_TIMEOUT_SUFFIX = /:\d+\/(\d+)s/;

function keySuffixOf(route: ResourceEntry, isRulesOwn: boolean): string {
  if (relaysConnections(route)) return FOR_TCP;
  const asked = isRulesOwn ? backendProtocolOf(route) : 'HTTP';
  const security = asked.endsWith('S') ? (ingressOf(route.resource) ? OVER_ANY_TLS : OVER_TLS) : '';
  const seconds = isRulesOwn ? connectSecondsOf(route) : undefined;
  return (
    (seconds ? `/${seconds}s` : '') +
    security +
    (route.kind === 'GRPCRoute' || asked.startsWith('GRPC') ? FOR_GRPC : '')
  );
}

interface Refusal {
  /** The field of the reference that is at fault. */
  part: 'name' | 'port';
  reason: string;
  message: string;
}

/** The key in `config.backends`: `namespace/name:port`. `isAllowed` where the operator's allow-list stands in for a grant. */
export function resolveBackend(
  world: World,
  route: ResourceEntry,
  ref: Reference,
  field: FieldPath,
  isAllowed = false,
): Resolved<string> {
  if (ref.group !== '' || ref.kind !== 'Service') {
    return failure([...field, 'kind'], 'InvalidKind', 'must name a core Service');
  }
  const { value: id, finding } = isAllowed
    ? { value: `${ref.namespace}/${ref.name}` }
    : permittedId(world, route, ref, field);
  if (finding) return { finding };
  if (!world.find('Service', id)?.body) {
    const message = world.whyMissing('Service', ref.namespace ?? route.namespace, ref.name);
    return failure([...field, 'name'], 'BackendNotFound', message);
  }
  // The route's protocol and timeout annotations apply to its backendRefs, not to a filter's Service.
  const key = `${id}:${ref.port}${keySuffixOf(route, field.at(-2) === 'backendRefs')}`;
  const port = describePort(world, key);
  return 'reason' in port ? failure([...field, port.part], port.reason, port.message) : { value: key };
}

/** `namespace/name` of the Service behind a key of `config.backends`. */
export function serviceOf(key: string): string {
  return key.slice(0, key.lastIndexOf(':'));
}

/** Memoised apart from the routes that use it, so that a change of endpoints retranslates no route. */
export function translateBackend(world: World, key: string): BackendConfig {
  if (key.includes('://')) return backendAtOrigin(world, key);
  const found = describePort(world, key);
  if ('reason' in found) return { protocol: 'http1', endpoints: [], invalid: found.message };
  const { service, spec, port } = found;
  const governed = backendPolicy(world, service, port.name);
  const seconds = Number(CONNECT_TIMEOUT_SUFFIX.exec(key)?.[1]);
  const config = { ...found.config, ...governed, ...(seconds > 0 && { connectTimeout: seconds * 1000 }) };
  // TLS passthrough ignores `invalid`, as a BackendTLSPolicy does not apply to it. Removing the endpoints fails it
  // closed too.
  if (governed.invalid !== undefined) return { ...config, endpoints: [] };
  if (spec.type !== 'ExternalName') {
    return { ...config, endpoints: endpointsOf(world, serviceOf(key), port.name, spec.ipFamilies[0]) };
  }
  return {
    ...config,
    endpoints: [externalEndpoint(spec, port)],
    ...(!world.settings.standalone && { refuseLocalAddresses: true }),
  };
}

/** For a key such as `https://auth.example:443`, which a filter's URL names. */
function backendAtOrigin(world: World, key: string): BackendConfig {
  const { protocol, hostname: host } = new URL(key);
  return {
    protocol: 'http1',
    endpoints: [{ host, port: Number(key.slice(key.lastIndexOf(':') + 1)) }],
    ...(protocol === 'https:' && { tls: { hostname: host, subjectAltNames: [] } }),
    ...(!world.settings.standalone && { refuseLocalAddresses: true }),
  };
}

/** Apart from `translateBackend`, so that routes do not depend on endpoints. */
export function sessionsOfBackend(world: World, key: string): SessionPersistence | undefined {
  const found = describePort(world, key);
  return 'reason' in found
    ? undefined
    : backendPolicy(world, found.service, found.port.name).policy?.sessionPersistence;
}

export function credentialsOfBackend(world: World, key: string): BackendCredentials | undefined {
  const found = describePort(world, key);
  return 'reason' in found ? undefined : backendPolicy(world, found.service, found.port.name).policy?.credentials;
}

/**
 * What decides which credential and model names a rule gives a backend. One with a broken policy gets no other
 * credential.
 */
export function credentialFacts(
  world: World,
  key: string,
): Pick<WeightedBackend, 'outside' | 'hasCredentials' | 'models'> {
  const found = describePort(world, key);
  if ('reason' in found) return {};
  const { service, spec, port } = found;
  const { policy, invalid } = backendPolicy(world, service, port.name);
  return {
    ...(spec.type === 'ExternalName' && { outside: externalEndpoint(spec, port) }),
    ...((policy?.credentials !== undefined || invalid !== undefined) && { hasCredentials: true }),
    ...(policy?.models && { models: policy.models }),
  };
}

interface Described {
  service: ResourceEntry<'Service'>;
  spec: ServiceSpec;
  port: ServicePort;
  config: Omit<BackendConfig, 'endpoints'>;
}

function describePort(world: World, key: string): Refusal | Described {
  const id = serviceOf(key);
  const number = Number.parseInt(key.slice(id.length + 1), 10);
  const service = world.find('Service', id);
  const spec = service?.body?.spec;
  if (!service || !spec) return { part: 'name', reason: 'BackendNotFound', message: `Service ${id} was not found` };

  const external = spec.type === 'ExternalName';
  if (external && !mayName(world, spec.externalName.replace(/\.$/, ''))) {
    const message = `the ExternalName ${spec.externalName} of Service ${id} is not on the operator's allow-list`;
    return { part: 'name', reason: 'RefNotPermitted', message };
  }
  const ports = spec.ports.filter(({ protocol }) => protocol === 'TCP');
  // An ExternalName Service need not list its ports.
  const unlisted: ServicePort | undefined = external ? { name: '', protocol: 'TCP', port: number } : undefined;
  const port = ports.find((candidate) => candidate.port === number) ?? unlisted;
  if (!port) {
    const offered =
      ports
        .map((candidate) => candidate.port)
        .slice(0, 10)
        .join(', ') || 'none';
    return {
      part: 'port',
      reason: 'BackendNotFound',
      message: `Service ${id} has no TCP port ${number}; it has ${offered}`,
    };
  }

  const security = backendTls(world, id, port.name);
  if (key.endsWith(FOR_TCP)) return { service, spec, port, config: { protocol: 'tcp', ...security } };
  const spoken = APP_PROTOCOLS.get((port.appProtocol ?? 'http').toLowerCase());
  const way = key.slice(id.length);
  const secured =
    security ??
    (way.includes(OVER_ANY_TLS) ? anyTls(service, spec) : undefined) ??
    (external ? impliedTls(spec, port, spoken?.needsTls || way.includes(OVER_TLS)) : undefined);
  if (way.includes(OVER_TLS) && !secured) {
    return { part: 'port', reason: 'UnsupportedProtocol', message: `TLS to Service ${id} needs a BackendTLSPolicy` };
  }
  if (!spoken || (spoken.needsTls && !secured)) {
    const why = spoken ? 'needs a BackendTLSPolicy' : 'is not supported';
    const message = `the appProtocol ${quote(port.appProtocol)} of Service ${id} ${why}`;
    return { part: 'port', reason: 'UnsupportedProtocol', message };
  }
  return { service, spec, port, config: { protocol: key.endsWith(FOR_GRPC) ? 'h2c' : spoken.protocol, ...secured } };
}

function anyTls({ name, namespace }: ResourceEntry, { externalName }: ServiceSpec): Pick<BackendConfig, 'tls'> {
  const hostname = externalName.replace(/\.$/, '') || `${name}.${namespace}.svc`;
  return { tls: { hostname, subjectAltNames: [], unverified: true } };
}

/**
 * An external host's HTTPS port gets TLS, verified against the host's name. No `appProtocol` turns that off: charts
 * write `http` on every port, and `kubernetes.io/h2c` is the only standard way to ask for HTTP/2.
 */
function impliedTls(spec: ServiceSpec, port: ServicePort, asked = false): Pick<BackendConfig, 'tls'> | undefined {
  const { host, port: dialled } = externalEndpoint(spec, port);
  const implied = asked || dialled === HTTPS_PORT || port.port === HTTPS_PORT;
  return implied ? { tls: { hostname: host, subjectAltNames: [] } } : undefined;
}

function externalEndpoint({ externalName }: ServiceSpec, { port, targetPort }: ServicePort): EndpointConfig {
  return {
    host: externalName.replace(/\.$/, ''),
    port: typeof targetPort === 'number' && targetPort > 0 ? targetPort : port,
  };
}

/** Otherwise any tenant could point the gateway at whatever it can reach (CVE-2021-25740). */
export function mayName({ settings }: World, host: string): boolean {
  return (
    settings.standalone || (settings.externalNameAllowList ?? []).some((allowed) => covers(allowed.toLowerCase(), host))
  );
}
