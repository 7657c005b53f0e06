import type { ClientValidation, ListenerConfig } from '../../gateway/config.ts';
import { GATEWAY_API } from '../api/groups.ts';
import type { FieldPath } from '../api/schema.ts';
import { authorities, keyPair } from './certificates.ts';
import type { Finding } from './conditions.ts';
import { connectionPolicies, type Unenforced } from './connection-policies.ts';
import type { ResourceEntry } from './entry.ts';
import type { ListenerSpec } from './listener-guards.ts';
import { tlsOptions, whyClosed } from './listener-guards.ts';
import type { NamespaceRule } from './namespaces.ts';
import { policiesOn } from './policy-attachment.ts';
import { CERTIFICATES } from './route-annotations.ts';
import type { RouteKind } from './route-kinds.ts';
import { unknownIn } from './unknown.ts';
import type { World } from './world.ts';

const KINDS_BY_PROTOCOL: Record<ListenerConfig['protocol'], RouteKind[]> = {
  HTTP: ['HTTPRoute', 'GRPCRoute'],
  HTTPS: ['HTTPRoute', 'GRPCRoute'],
  TLS: ['TLSRoute'],
  TCP: ['TCPRoute'],
};

/** One listener of a Gateway or of a ListenerSet. */
export interface Listener {
  /** Its key in the Gateway's config. */
  key: string;
  name: string;
  field: FieldPath;
  port: number;
  protocol: string;
  hostname: string | undefined;
  kinds: RouteKind[];
  namespaces: NamespaceRule;
  /** Why it is not accepted. */
  refusals: Finding[];
  unresolved: Finding[];
  /** Options that have no effect. */
  ignored: Finding[];
  /**
   * It fails closed: it takes no routes, but keeps its port and hostname so that its requests fall to no other
   * listener.
   */
  closed?: boolean;
  conflict?: Finding;
  /** Whether a certificate of another listener on its port may also be valid for its hosts. */
  overlaps?: boolean;
  /** On a TLS or TCP listener: what its policies ask for and it cannot enforce. */
  unenforced?: Unenforced[];
  /** Unset where it does not even hold its port and hostname. */
  config?: ListenerConfig;
}

export function servesRoutes({ config, closed }: Listener): boolean {
  return !closed && config !== undefined && (!endsTls(config) || config.tls !== undefined);
}

function endsTls({ protocol, passthrough }: ListenerConfig): boolean {
  return protocol === 'HTTPS' || (protocol === 'TLS' && !passthrough);
}

/** A listener on its own, before it is compared with the others. `owner` is the Gateway or a ListenerSet of it. */
export function translateListener(
  world: World,
  gateway: ResourceEntry<'Gateway'>,
  owner: ResourceEntry,
  spec: ListenerSpec,
  index: number,
): Listener {
  const { name, port, protocol } = spec;
  const hostname = protocol === 'TCP' ? undefined : spec.hostname;
  const field = ['spec', 'listeners', index];
  const listener: Listener = {
    key: owner === gateway ? name : `${owner.id}/${name}`,
    name,
    field,
    port,
    protocol,
    hostname,
    kinds: [],
    namespaces: spec.allowedRoutes.namespaces,
    refusals: [],
    unresolved: [],
    ignored: tlsOptions(spec.tls?.options, [...field, 'tls', 'options']).ignored,
  };
  const refuse = (at: string, reason: string, message: string) => {
    listener.refusals.push({ field: [...field, at], reason, message });
    return listener;
  };
  if (protocol !== 'HTTP' && protocol !== 'HTTPS' && protocol !== 'TLS' && protocol !== 'TCP') {
    return refuse('protocol', 'UnsupportedProtocol', `${protocol} is not supported: use HTTP, HTTPS, TLS or TCP`);
  }
  allowKinds(listener, spec, KINDS_BY_PROTOCOL[protocol]);
  if (world.settings.reservedPorts?.includes(port)) {
    return refuse('port', 'PortUnavailable', `the gateway's pods use port ${port} themselves`);
  }

  listener.refusals.push(...whyClosed(gateway, owner, spec, field));
  listener.closed = listener.refusals.length > 0;
  if (unknownIn(owner, [...field, 'port']).length > 0) return listener;

  const section = owner === gateway ? name : undefined;
  const relayed =
    protocol === 'TLS' || protocol === 'TCP' ? connectionPolicies(world, gateway.key, section) : undefined;
  if (relayed) listener.unenforced = relayed.unenforced;
  if (relayed?.closedBy) {
    const why = `AccessPolicy ${relayed.closedBy.id} asks for credentials, which ${protocol} connections cannot show`;
    const remedy = 'have it target only the HTTP listeners, or give this one a policy with anonymous: true';
    refuse('protocol', 'UnsupportedValue', `${why}: ${remedy}`).closed = true;
  }
  const policies = relayed?.policies ?? policiesOn(world, gateway.key, section);
  listener.config = { port, protocol, ...(hostname && { hostname }), policies };
  if (protocol === 'TLS' && spec.tls?.mode === 'Passthrough') listener.config.passthrough = true;
  if (listener.closed) return listener;
  if (endsTls(listener.config)) secure(world, gateway, owner, spec, listener, listener.config);
  return listener;
}

function allowKinds(listener: Listener, { allowedRoutes: { kinds = [] } }: ListenerSpec, served: RouteKind[]): void {
  const isNamed = (wanted: RouteKind) => kinds.some(({ group, kind }) => group === GATEWAY_API && kind === wanted);
  listener.kinds = kinds.length === 0 ? served : served.filter(isNamed);
  for (const [index, { group, kind }] of kinds.entries()) {
    if (group === GATEWAY_API && served.includes(kind as RouteKind)) continue;
    listener.unresolved.push({
      field: [...listener.field, 'allowedRoutes', 'kinds', index],
      reason: 'InvalidRouteKinds',
      message: `${kind} is not supported with ${listener.protocol}: use ${served.join(' or ')} of ${GATEWAY_API}`,
    });
  }
}

/** Gives a listener that terminates TLS its certificates, unless its client validation (mTLS) cannot be enforced. */
function secure(
  world: World,
  gateway: ResourceEntry<'Gateway'>,
  owner: ResourceEntry,
  spec: ListenerSpec,
  listener: Listener,
  config: ListenerConfig,
): void {
  const refs = spec.tls?.certificateRefs ?? [];
  const field = [...listener.field, 'tls', 'certificateRefs'];
  const pairs = refs.map((ref, index) => keyPair(world, owner, ref, [...field, index], 'InvalidCertificateRef'));
  listener.unresolved.push(...pairs.flatMap(({ finding }) => finding ?? []));
  const mayHaveNone = spec.protocol === 'HTTPS' && spec.tls?.options?.[CERTIFICATES] === 'Routes';
  if (refs.length === 0 && !mayHaveNone) {
    listener.unresolved.push({
      field,
      reason: 'InvalidCertificateRef',
      message: `${spec.protocol} needs a certificate`,
    });
  }

  const { clientValidation, findings } = frontendValidation(world, gateway, spec.port);
  // The fields at fault are the Gateway's, which a ListenerSet's author cannot mend.
  const own = (finding: Finding) => ({
    ...finding,
    field: [...listener.field, 'port'],
    message: `on the Gateway, ${finding.message}`,
  });
  listener.unresolved.push(...(owner === gateway ? findings : findings.map(own)));
  if (clientValidation?.authorities.length === 0) {
    const message = 'none of the authorities for client certificates on this port can be used';
    listener.refusals.push({ field: [...listener.field, 'port'], reason: 'NoValidCACertificate', message });
    return;
  }
  const certificates = pairs.flatMap(({ value }) => value ?? []);
  if (certificates.length > 0 || mayHaveNone)
    config.tls = { certificates, ...(clientValidation && { clientValidation }) };
}

function frontendValidation(
  world: World,
  gateway: ResourceEntry<'Gateway'>,
  port: number,
): { clientValidation?: ClientValidation; findings: Finding[] } {
  const frontend = gateway.body?.spec.tls?.frontend;
  const index = frontend?.perPort?.findIndex((item) => item.port === port) ?? -1;
  const validation = (frontend?.perPort?.[index]?.tls ?? frontend?.default)?.validation;
  if (!validation) return { findings: [] };
  const place = index < 0 ? ['default'] : ['perPort', index, 'tls'];
  const field = ['spec', 'tls', 'frontend', ...place, 'validation', 'caCertificateRefs'];
  const found = authorities(world, gateway, validation.caCertificateRefs, field, 'InvalidCACertificateKind');
  const clientValidation = { authorities: found.certificates, required: validation.mode === 'AllowValidOnly' };
  return { clientValidation, findings: found.findings };
}
