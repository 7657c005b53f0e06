import { covers } from '../hostnames.ts';
import { POLICY_KINDS } from '../policy-attachment.ts';
import { protects } from '../policy-dangling.ts';
import { parentOf } from './class.ts';
import type { Draft } from './draft.ts';
import type { IngressOnHost } from './merge.ts';

const NAME = 'ssl-passthrough';

/** A TLSRoute for a host's root path. The Gateway must allow passthrough, just as ingress-nginx needs a flag for it. */
export function addPassthrough(draft: Draft, host: string, place: IngressOnHost): undefined {
  const { world, ingress, annotations } = draft;
  const { ref, passthrough, openPort } = world.derive(parentOf);
  const listener = passthrough.find(({ hostname }) => covers(hostname, host));
  const hostPath = place.hostPaths.find(({ path, lostTo }) => path === '/' && !lostTo);
  const guard = POLICY_KINDS.flatMap((kind) => world.about(ingress.key, kind)).find(protects);
  const refuse = (message: string) => annotations.close(NAME, message);
  if (guard)
    return refuse(`${guard.kind} ${guard.name} cannot be enforced on TLS that is passed through: remove one of them`);
  if (!hostPath || host === '' || !place.isOfFirstNamespace)
    return refuse('needs a host that no other namespace had first, and its path "/"');
  if (!listener && !openPort)
    return refuse(
      `give the Gateway a TLS listener in the mode Passthrough for ${host}, or allowedListeners; or remove this`,
    );
  if (
    ['whitelist-source-range', 'allowlist-source-range', 'denylist-source-range', 'auth-type', 'auth-url'].some(
      (name) => annotations.get(name),
    )
  )
    annotations.warn(NAME, 'as in ingress-nginx, no other annotation applies to the TLS that is passed through');

  const own = { name: 'tls', hostname: host, port: openPort, protocol: 'TLS', tls: { mode: 'Passthrough' } };
  const parent = listener
    ? { ...ref, sectionName: listener.name }
    : { kind: 'ListenerSet', name: draft.add('ListenerSet', host, { spec: { parentRef: ref, listeners: [own] } }) };
  const service = draft.serviceOf(hostPath.backend, hostPath.field);
  if (service)
    draft.add('TLSRoute', host, {
      spec: { parentRefs: [parent], hostnames: [host], rules: [{ backendRefs: [service] }] },
    });
}
