// Converts Ingresses before translation, and reports the problems of the generated resources on their Ingress.
import { byAge, fields } from '../entry.ts';
import { ingressOf } from '../ingress-origin.ts';
import type {
  Edits,
  GatewayObservation,
  IngressOptions,
  Problem,
  Resource,
  StatusUpdate,
  TranslateOptions,
  Translation,
  Translator,
} from '../types.ts';
import { BATCHES, World } from '../world.ts';
import { parentOf } from './class.ts';
import { convertIngress } from './convert.ts';

/** The Ingresses of one of the `BATCHES`. */
class Converted {
  /** Those that are ours, by `namespace/name`. */
  readonly ingresses = new Map<string, Resource>();
  readonly resources = new Set<Resource>();
  readonly problems: Problem[] = [];
}

function convertBatch(world: World, name: string): Converted {
  const batch = new Converted();
  for (const { key, id, resource } of world.batch(name, ['Ingress'])) {
    const { isServed, resources, findings } = world.derive(convertIngress, key);
    if (isServed) batch.ingresses.set(id, resource);
    for (const made of resources) batch.resources.add(made);
    for (const finding of findings) batch.problems.push({ resource, ...finding });
  }
  return batch;
}

/** For `hopgate convert`. */
export function convertIngresses(
  given: Resource[],
  options: IngressOptions,
): { resources: Resource[]; notes: Problem[] } {
  const world = new World();
  return world.pass(given, { standalone: true, ingress: { ...options, isPrinted: true } }, () => {
    const all = world
      .all('Ingress')
      .toSorted(byAge)
      .map(({ key, resource }) => ({ resource, ...world.derive(convertIngress, key) }));
    return {
      // What a route needs comes before it, so that it is never served without its policies.
      resources: all.flatMap(({ resources }) => resources.toSorted((a, b) => Number(isRoute(a)) - Number(isRoute(b)))),
      notes: all.flatMap(({ resource, notes }) => notes.map((note) => ({ resource, ...note }))),
    };
  });
}

const isRoute = ({ kind }: Resource) => kind.endsWith('Route');

/**
 * Reasons that are not reported on an Ingress: they repeat a route's problem, or are between two Ingresses that ask the
 * same of a Service.
 */
const NOT_REPORTED = ['TargetNotFound', 'Conflicted'];
const UNATTACHED = ['NotAllowedByListeners', 'NoMatchingParent', 'NoMatchingListenerHostname'];

export class IngressFront {
  readonly #world = new World();
  #batches: Converted[] = [];
  readonly #ingresses = new Map<string, Resource>();
  readonly #withoutMade = new WeakMap<StatusUpdate[], StatusUpdate[]>();
  readonly #statuses = new WeakMap<Converted, { terms: string; group: StatusUpdate[] }>();

  translate(input: Iterable<Resource> | Edits, options: TranslateOptions, translateAll: Translator): Translation {
    const given = Symbol.iterator in input ? [...input] : input;
    const { standalone, ingress } = options;
    const world = this.#world;
    const { batches, gateway } = world.pass(given, { standalone, ingress }, () => ({
      batches: BATCHES.map((name) => world.derive(convertBatch, name)),
      gateway: world.derive(parentOf).ref,
    }));
    const { put, deleted } = this.#editsTo(batches);
    const translation = translateAll(
      Array.isArray(given)
        ? [...given, ...batches.flatMap(({ resources }) => [...resources])]
        : { put: [...given.put, ...put], deleted: [...given.deleted, ...deleted] },
      options,
    );
    // Stored only now, so that if translation throws, the next pass makes the same edits.
    this.#batches = batches;

    const problems = [
      ...batches.flatMap((batch) => batch.problems),
      ...this.#reportedOnIngresses(translation.problems),
    ];
    const statusGroups = translation.statusGroups.map((group) => this.#ownOf(group));
    if (standalone) statusGroups.push(verdicts([...this.#ingresses.values()], problems));
    else if (ingress?.writeStatus) statusGroups.push(...this.#addresses(translation, gateway, problems));
    return {
      gateways: translation.gateways,
      unserved: translation.unserved,
      referents: translation.referents,
      problems,
      statusGroups,
      get statuses() {
        return statusGroups.flat();
      },
    };
  }

  #editsTo(batches: Converted[]): Edits {
    const edits: Edits = { put: [], deleted: [] };
    for (const [index, batch] of batches.entries()) {
      const old = this.#batches[index] ?? new Converted();
      if (old === batch) continue;
      for (const id of old.ingresses.keys()) this.#ingresses.delete(id);
      for (const [id, resource] of batch.ingresses) this.#ingresses.set(id, resource);
      for (const resource of old.resources) if (!batch.resources.has(resource)) edits.deleted.push(resource);
      for (const resource of batch.resources) if (!old.resources.has(resource)) edits.put.push(resource);
    }
    return edits;
  }

  #reportedOnIngresses(problems: Problem[]): Problem[] {
    const told = new Set<string>();
    return problems.flatMap((problem) => {
      const id = ingressOf(problem.resource);
      const resource = id && this.#ingresses.get(id);
      if (!resource) return problem;
      const message = problem.message.replace(/ of ConfigMap \S+/, '');
      if (NOT_REPORTED.includes(problem.reason) || told.has(`${id} ${message}`)) return [];
      told.add(`${id} ${message}`);
      return { ...problem, resource, field: [], message };
    });
  }

  #ownOf(group: StatusUpdate[]): StatusUpdate[] {
    const own = this.#withoutMade.get(group) ?? group.filter(({ resource }) => ingressOf(resource) === undefined);
    this.#withoutMade.set(group, own);
    return own;
  }

  /** external-dns follows this status, so it is left alone while the Gateway has no address or refuses the Ingress. */
  #addresses(
    { gateways, statusGroups }: Translation,
    { namespace, name }: { namespace: string; name: string },
    problems: Problem[],
  ): StatusUpdate[][] {
    const gateway = gateways.get(`${namespace}/${name}`)?.resource;
    const { addresses = [] } = fields(
      statusGroups.at(-1)?.find(({ resource }) => resource === gateway)?.status,
    ) as Partial<GatewayObservation>;
    if (addresses.length === 0) return [];
    const status = {
      loadBalancer: {
        ingress: addresses.map(({ type, value }) => ({ [type === 'Hostname' ? 'hostname' : 'ip']: value })),
      },
    };
    const refused = new Set(
      problems.filter(({ reason }) => UNATTACHED.includes(reason)).map(({ resource }) => resource),
    );
    const terms = JSON.stringify([status, [...refused].map(({ metadata }) => metadata.uid)]);
    return this.#batches.map((batch) => {
      const known = this.#statuses.get(batch);
      if (known?.terms === terms) return known.group;
      const group = [...batch.ingresses.values()]
        .filter((resource) => !refused.has(resource))
        .map((resource) => ({ resource, status }));
      this.#statuses.set(batch, { terms, group });
      return group;
    });
  }
}

/** An Ingress's status has no conditions. These are for `hopgate check`. */
function verdicts(ingresses: Resource[], problems: Problem[]): StatusUpdate[] {
  const reasons = new Map(
    problems
      .filter(({ warning }) => !warning)
      .reverse()
      .map(({ resource, reason }) => [resource, reason]),
  );
  return ingresses.map((resource) => {
    const reason = reasons.get(resource);
    return {
      resource,
      status: { conditions: [{ type: 'Accepted', status: reason ? 'False' : 'True', reason: reason ?? 'Accepted' }] },
    };
  });
}
