import { GATEWAY_API } from '../api/groups.ts';
import type { FieldPath } from '../api/schema.ts';
import { didYouMean } from '../api/suggest.ts';
import { type Finding, failure, type Resolved } from './conditions.ts';
import { byAge, type Reference, type ResourceEntry, references } from './entry.ts';
import { translateGateway } from './gateway.ts';
import { intersect } from './hostnames.ts';
import { type Listener, servesRoutes } from './listener.ts';
import { admits } from './namespaces.ts';
import type { RouteKind } from './route-kinds.ts';
import type { World } from './world.ts';

export interface Attachment {
  listener: string;
  hostnames: string[];
  /** False on a listener that counts the route but cannot serve it. */
  served: boolean;
}

/** One of a route's references to a Gateway of ours, or to a ListenerSet of one. */
export interface Binding {
  ref: Reference;
  field: FieldPath;
  gateway: string;
  outcome: Resolved<Attachment[]>;
}

type Point = Pick<Listener, 'key' | 'name' | 'port' | 'hostname' | 'kinds' | 'namespaces' | 'closed'> & {
  served: boolean;
};

/** Only what attaching needs of a parent, so that a new certificate or policy on it does not retranslate its routes. */
function attachPoints(world: World, key: string): { gateway: string; points: Point[] } | undefined {
  const entry = world.byKey(key);
  if (!entry) return undefined;
  const [above] = references(entry.rawSpec.parentRef);
  const isSet = entry.kind === 'ListenerSet' && above;
  const gateway = isSet ? `${above.ref.namespace ?? entry.namespace}/${above.ref.name}` : entry.id;
  const plan = world.derive(translateGateway, gateway);
  const parent = plan && [plan.own, ...plan.sets].find((candidate) => candidate.key === key);
  const points = parent?.listeners.map((listener) => {
    const { key, name, port, hostname, kinds, namespaces, closed } = listener;
    return { key, name, port, hostname, kinds, namespaces, closed, served: servesRoutes(listener) };
  });
  return points && { gateway, points };
}

/**
 * `lost` has the parents that are not in the files. In a cluster a missing parent may be another controller's, and is
 * ignored.
 */
export function bindRoute(world: World, route: ResourceEntry<RouteKind>): { bindings: Binding[]; lost: Finding[] } {
  const bindings: Binding[] = [];
  const lost: Finding[] = [];
  const named = references(route.rawSpec.parentRefs).map(({ ref, index }) => ({
    ref,
    field: ['spec', 'parentRefs', index],
  }));
  const defaults = route.rawSpec.useDefaultGateways === 'All' ? world.derive(defaultGateways) : [];
  const isNamed = ({ name, namespace }: Reference) =>
    named.some(
      ({ ref }) => ref.kind === 'Gateway' && ref.name === name && (ref.namespace ?? route.namespace) === namespace,
    );
  const implied = defaults
    .filter((ref) => !isNamed(ref))
    .map((ref) => ({ ref, field: ['spec', 'useDefaultGateways'] }));

  for (const { ref, field } of [...named, ...implied]) {
    const { kind, name, namespace = route.namespace } = ref;
    if (ref.group !== GATEWAY_API || (kind !== 'Gateway' && kind !== 'ListenerSet')) continue;
    const parent = world.derive(attachPoints, `${kind}/${namespace}/${name}`);
    if (parent) {
      bindings.push({ ref, field, gateway: parent.gateway, outcome: attach(world, route, ref, parent.points, field) });
    } else if (world.settings.standalone && !world.find(kind, `${namespace}/${name}`)) {
      lost.push({
        field: [...field, 'name'],
        reason: 'NoMatchingParent',
        message: world.whyMissing(kind, namespace, name),
      });
    }
  }
  return { bindings, lost };
}

const MAX_DEFAULT_GATEWAYS = 16;

function defaultGateways(world: World): Reference[] {
  const gateways = world.all('Gateway').filter(({ rawSpec }) => rawSpec.defaultScope === 'All');
  return gateways
    .sort(byAge)
    .slice(0, MAX_DEFAULT_GATEWAYS)
    .map(({ namespace, name }) => ({ group: GATEWAY_API, kind: 'Gateway', name, namespace }));
}

/** TLSRoutes rank by their hostnames as written. Only the listener's own names reach them, so none need be narrowed. */
function hostnamesOn({ hostname }: Point, { kind, body }: ResourceEntry<RouteKind>): string[] | undefined {
  const written = (body && 'hostnames' in body.spec && body.spec.hostnames) || [];
  const shared = intersect(hostname, written);
  return shared && kind === 'TLSRoute' ? written.filter((name) => intersect(hostname, [name])) : shared;
}

function attach(
  world: World,
  route: ResourceEntry<RouteKind>,
  ref: Reference,
  points: Point[],
  field: FieldPath,
): Resolved<Attachment[]> {
  const { sectionName, port, namespace: home = route.namespace } = ref;
  const parent = `${ref.kind} ${home}/${ref.name}`;
  if (points.length === 0) return failure(field, 'NoMatchingParent', `${parent} is not accepted`);

  const named = points.filter(({ name }) => name === (sectionName ?? name));
  if (named.length === 0) {
    const hint = didYouMean(
      sectionName ?? '',
      points.map(({ name }) => name),
    );
    return failure([...field, 'sectionName'], 'NoMatchingParent', `${parent} has no listener "${sectionName}"${hint}`);
  }
  const chosen = named.filter((point) => point.port === (port ?? point.port));
  if (chosen.length === 0) {
    return failure([...field, 'port'], 'NoMatchingParent', `${parent} has no such listener on port ${port}`);
  }
  const open = chosen.filter(
    ({ kinds, namespaces }) => kinds.includes(route.kind) && admits(world, namespaces, home, route.namespace),
  );
  if (open.length === 0) {
    const message = `the allowedRoutes of ${parent} admit no ${route.kind} from the namespace "${route.namespace}"`;
    return failure(field, 'NotAllowedByListeners', message);
  }
  const reached = open.flatMap((point) => {
    const hostnames = hostnamesOn(point, route);
    return hostnames ? { ...point, hostnames } : [];
  });
  const attachments = reached.flatMap(({ key, hostnames, served, closed }) =>
    closed ? [] : { listener: key, hostnames, served },
  );
  if (attachments.length > 0) return { value: attachments };
  if (reached[0])
    return failure(field, 'NoMatchingParent', `the listener "${reached[0].name}" of ${parent} is not accepted`);
  const offered = [...new Set(open.map(({ hostname }) => hostname))].join(', ');
  return failure(['spec', 'hostnames'], 'NoMatchingListenerHostname', `none is among those of ${parent}: ${offered}`);
}
