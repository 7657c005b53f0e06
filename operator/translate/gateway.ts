import type { KeyPair } from '../../gateway/config.ts';
import { GATEWAY_API } from '../api/groups.ts';
import type { Spec } from '../api/kinds.ts';
import { requestedAddresses } from './addresses.ts';
import { keyPair } from './certificates.ts';
import { type Finding, faultsOf } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import { isOurs } from './gateway-class.ts';
import { type Listener, translateListener } from './listener.ts';
import { resolveConflicts } from './listener-conflicts.ts';
import type { ListenerSpec } from './listener-guards.ts';
import { admits } from './namespaces.ts';
import { EACH, unknownIn } from './unknown.ts';
import type { World } from './world.ts';

/** A Gateway or a ListenerSet: what a route's `parentRefs` can name. */
export interface Parent {
  key: string;
  /** Why it is not accepted, its listeners aside. */
  refusals: Finding[];
  listeners: Listener[];
}

/** A Gateway apart from its routes and its pods. */
export interface ResolvedGateway {
  own: Parent;
  sets: Parent[];
  /** Whether it should have pods. */
  served: boolean;
  backendCertificate: KeyPair | undefined;
  unresolved: Finding[];
  unusableAddresses: Finding[];
  insecureFallback: boolean;
}

const BACKEND_TLS = ['spec', 'tls', 'backend'];
const ALLOWED_LISTENERS = ['spec', 'allowedListeners'];
const DEFAULT_SCOPE = ['spec', 'defaultScope'];
/** The parts that can fail closed by themselves while the rest of the Gateway is served. */
const PARTS = [
  ['spec', 'listeners', EACH],
  ['spec', 'addresses', EACH],
  ['spec', 'tls'],
  ALLOWED_LISTENERS,
  DEFAULT_SCOPE,
];

/** Undefined for a Gateway that is missing, or another controller's. */
export function translateGateway(world: World, id: string): ResolvedGateway | undefined {
  const gateway = world.find('Gateway', id);
  if (!gateway || !isOurs(world, gateway)) return undefined;
  const spec = gateway.body?.spec;
  const parent = (owner: ResourceEntry, refusals: Finding[], specs: ListenerSpec[] = []): Parent => {
    const listeners = specs.map((listener, index) => translateListener(world, gateway, owner, listener, index));
    return { key: owner.key, refusals, listeners };
  };

  const invalid = [...faultsOf(gateway, 'Invalid'), ...unknownIn(gateway, [], PARTS, 'Invalid')];
  const own = parent(gateway, [...invalid, ...unsupportedAddresses(spec)], spec?.listeners);
  const sets = world.about(gateway.key, 'ListenerSet').flatMap((set) => {
    if (set.body && set.body.spec.parentRef.group !== GATEWAY_API) return [];
    const refusals = [...faultsOf(set, 'Invalid'), ...notAllowed(world, gateway, set)];
    return parent(set, refusals, refusals.length === 0 ? set.body?.spec.listeners : []);
  });
  resolveConflicts([own, ...sets].map(({ listeners }) => listeners));

  const unknownBackendTls = unknownIn(gateway, BACKEND_TLS, [], 'InvalidClientCertificateRef');
  const clientRef = unknownBackendTls.length > 0 ? undefined : spec?.tls?.backend?.clientCertificateRef;
  const clientField = [...BACKEND_TLS, 'clientCertificateRef'];
  const client = clientRef && keyPair(world, gateway, clientRef, clientField, 'InvalidClientCertificateRef');
  const frontend = spec?.tls?.frontend;
  const validations = [frontend?.default, ...(frontend?.perPort ?? []).map(({ tls }) => tls)];
  return {
    own,
    sets,
    served: own.refusals.length === 0 && own.listeners.some(({ config }) => config),
    backendCertificate: client?.value,
    unresolved: [
      ...(client?.finding ? [client.finding] : unknownBackendTls),
      ...unknownIn(gateway, ALLOWED_LISTENERS),
      ...unknownIn(gateway, DEFAULT_SCOPE),
    ],
    unusableAddresses: requestedAddresses(gateway).unusable,
    insecureFallback: validations.some((tls) => tls?.validation?.mode === 'AllowInsecureFallback'),
  };
}

function unsupportedAddresses(spec: Spec<'Gateway'> | undefined): Finding[] {
  return (spec?.addresses ?? []).flatMap(({ type }, index) => {
    if (type === 'IPAddress') return [];
    const message = `${type} is not supported: use IPAddress`;
    return { field: ['spec', 'addresses', index, 'type'], reason: 'UnsupportedAddress', message };
  });
}

function notAllowed(world: World, gateway: ResourceEntry<'Gateway'>, set: ResourceEntry): Finding[] {
  const rule = gateway.body?.spec.allowedListeners?.namespaces;
  const understood = unknownIn(gateway, ALLOWED_LISTENERS).length === 0;
  if (rule && understood && admits(world, rule, gateway.namespace, set.namespace)) return [];
  const message = `the allowedListeners of Gateway ${gateway.id} do not admit the namespace "${set.namespace}"`;
  return [{ field: ['spec', 'parentRef'], reason: 'NotAllowed', message }];
}
