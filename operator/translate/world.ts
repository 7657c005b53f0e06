import { isDeepStrictEqual } from 'node:util';
import { type Kind, kindOf } from '../api/kinds.ts';
import { isObject } from '../api/schema.ts';
import { didYouMean } from '../api/suggest.ts';
import { byAge, ResourceEntry, references, text } from './entry.ts';
import { claimedHosts } from './ingress/hosts.ts';
import { ingressesOf, ingressOf } from './ingress-origin.ts';
import { Memo } from './memo.ts';
import type { Edits, Resource, TranslateOptions } from './types.ts';

export type WorldSettings = Omit<TranslateOptions, 'observe'>;

export const BATCHES = Array.from({ length: 64 }, (_, index) => String(index));

/** Above this many resources of a kind, looking for a near name would take time in the square of their number. */
const MAX_CANDIDATES = 500;

/**
 * All resources, indexed. Translation is a set of pure functions that read only from here, so `derive` knows what each
 * one depends on and repeats only those that a change touches.
 */
export class World {
  #memo = new Memo<World, ResourceEntry>(this);
  #settings: WorldSettings = { standalone: false };
  #pass = 0;
  readonly #entries = new Map<string, ResourceEntry>();
  readonly #byObject = new Map<Resource, ResourceEntry>();
  readonly #referents = new Set<string>();

  get settings(): WorldSettings {
    return this.#settings;
  }

  /** Makes `resources` the whole world, or edits it, and runs `read` on it. */
  pass<Result>(resources: Iterable<Resource> | Edits, settings: WorldSettings, read: () => Result): Result {
    if (!isDeepStrictEqual(settings, this.#settings)) this.#startAgain(settings);
    if (Symbol.iterator in resources) this.#replaceAll(resources);
    else {
      for (const resource of resources.deleted) this.#delete(resource);
      for (const resource of resources.put) if (!this.#byObject.has(resource)) this.#add(resource);
    }
    const result = this.#memo.run(read);
    for (const key of this.#referents) if (!this.#memo.isRead(key)) this.#referents.delete(key);
    return result;
  }

  /** The keys of the Secrets and ConfigMaps that the last pass depends on, whether or not they exist. */
  get referents(): string[] {
    return [...this.#referents];
  }

  /** Any result may have depended on the settings. */
  #startAgain(settings: WorldSettings): void {
    const resources = [...this.#byObject.keys()];
    this.#settings = structuredClone(settings);
    this.#memo = new Memo<World, ResourceEntry>(this);
    this.#entries.clear();
    this.#byObject.clear();
    for (const resource of resources) this.#add(resource);
  }

  #replaceAll(resources: Iterable<Resource>): void {
    const pass = ++this.#pass;
    for (const resource of resources) {
      const entry = this.#byObject.get(resource) ?? this.#add(resource);
      if (entry) entry.seenAt = pass;
    }
    for (const entry of this.#entries.values()) if (entry.seenAt !== pass) this.#remove(entry);
  }

  /** By its kind and name, whichever version of it is here. */
  #delete(resource: Resource): void {
    const info = kindOf(resource);
    const entry = info && this.#entries.get(new ResourceEntry(resource, info).key);
    if (entry) this.#remove(entry);
  }

  derive<Value>(compute: (world: World, key: string) => Value, key = ''): Value {
    return this.#memo.derive(compute, key);
  }

  find<Name extends Kind>(kind: Name, id: string): ResourceEntry<Name> | undefined {
    return this.byKey(`${kind}/${id}`);
  }

  byKey<Name extends Kind>(key: string): ResourceEntry<Name> | undefined {
    const [entry] = this.#memo.read(key);
    // A ConfigMap generated from an Ingress does not exist in the cluster, so it must not be read from there.
    const isReferent =
      key.startsWith('Secret/') || (key.startsWith('ConfigMap/') && !(entry && ingressOf(entry.resource)));
    if (isReferent) this.#referents.add(key);
    return entry as ResourceEntry<Name> | undefined;
  }

  all<Name extends Kind>(kind: Name): readonly ResourceEntry<Name>[] {
    return this.#memo.read(kind) as ResourceEntry<Name>[];
  }

  /** Those of some kinds in one of the `BATCHES`. */
  batch(name: string, kinds: readonly Kind[]): ResourceEntry[] {
    return kinds.flatMap((kind) => this.#memo.read(`${kind}#${name}`));
  }

  /** The resources of one kind among those that concern `key` (see `concerns`), oldest first. */
  about<Name extends Kind>(key: string, kind: Name): ResourceEntry<Name>[] {
    const entries = this.#memo.read(`>${key}`).filter((entry) => entry.kind === kind);
    return entries.sort(byAge) as ResourceEntry<Name>[];
  }

  /**
   * Says that a resource is missing or invalid. In a cluster it suggests no near name, or statuses would depend on
   * every resource.
   */
  whyMissing(kind: Kind, namespace: string, name: string): string {
    const id = `${namespace}/${name}`;
    if (this.find(kind, id)) return `${kind} ${id} is invalid`;
    const candidates = this.#settings.standalone ? this.all(kind) : [];
    const message = `${kind} ${id} was not found`;
    if (candidates.length > MAX_CANDIDATES) return message;
    const sorted = [...candidates].sort(byAge);
    const elsewhere = sorted.find((entry) => entry.name === name);
    if (elsewhere) return `${message}; there is one in the namespace "${elsewhere.namespace}"`;
    const neighbours = sorted.filter((entry) => entry.namespace === namespace).map((entry) => entry.name);
    return `${message}${didYouMean(name, neighbours)}`;
  }

  /** Of two resources with one name the later stays, as with `kubectl apply`. */
  #add(resource: Resource): ResourceEntry | undefined {
    const info = isObject(resource) ? kindOf(resource) : undefined;
    if (!info) return undefined;
    let entry = new ResourceEntry(resource, info, !this.#settings.standalone);
    const previous = this.#entries.get(entry.key);
    if (previous?.means(resource)) {
      this.#byObject.delete(previous.resource);
      previous.resource = resource;
      // A batch's result holds the object itself.
      this.#memo.edit(batchOf(previous));
      entry = previous;
    } else {
      if (previous) this.#remove(previous);
      this.#entries.set(entry.key, entry);
      for (const index of indexesOf(entry)) this.#memo.edit(index).push(entry);
    }
    this.#byObject.set(resource, entry);
    return entry;
  }

  #remove(entry: ResourceEntry): void {
    this.#entries.delete(entry.key);
    this.#byObject.delete(entry.resource);
    for (const index of indexesOf(entry)) {
      const list = this.#memo.edit(index);
      list.splice(list.indexOf(entry), 1);
    }
  }
}

function indexesOf(entry: ResourceEntry): string[] {
  return [entry.kind, entry.key, batchOf(entry), ...new Set(concerns(entry).map((key) => `>${key}`))];
}

function batchOf({ kind, id }: ResourceEntry): string {
  let hash = 0;
  for (let index = 0; index < id.length; index++) hash = (hash * 31 + id.charCodeAt(index)) % 65_521;
  return `${kind}#${BATCHES[hash % BATCHES.length]}`;
}

/** The keys of the resources that this one attaches to or adds to. */
function concerns(entry: ResourceEntry): string[] {
  const { kind, namespace, rawSpec } = entry;
  if (kind === 'ReferenceGrant') return [`Namespace/${namespace}`];
  if (kind === 'EndpointSlice') return [`Service/${namespace}/${text(entry.labels['kubernetes.io/service-name'])}`];
  if (kind === 'ListenerSet') {
    return references(rawSpec.parentRef).map(({ ref }) => `${ref.kind}/${ref.namespace ?? namespace}/${ref.name}`);
  }
  if (kind === 'Ingress') return claimedHosts(entry).map((host) => `Host/${host}`);
  if (kind === 'HTTPRoute') return ingressesOf(entry);
  // A policy in a version that we cannot read may target any Service of its namespace.
  if (kind === 'BackendTLSPolicy' && targetsOf(entry).length === 0 && entry.unknown.length > 0)
    return [`Namespace/${namespace}`];
  return targetsOf(entry).map(({ ref }) => `${ref.kind}/${namespace}/${ref.name}`);
}

export function targetsOf({ kind, rawSpec }: ResourceEntry): ReturnType<typeof references> {
  const targets = references(rawSpec.targetRefs ?? rawSpec.targetRef, 'HTTPRoute');
  // It can target only Services, and one that misspells the kind must still fail its Service closed.
  if (kind === 'BackendPolicy') for (const { ref } of targets) ref.kind = 'Service';
  return targets;
}

/** The policies of one kind on exactly that section of a target, or with none on the whole of it. The oldest is first. */
export function policiesAt<Name extends Kind>(
  world: World,
  kind: Name,
  target: string,
  section: string | undefined,
): ResourceEntry<Name>[] {
  return world
    .about(target, kind)
    .filter((policy) =>
      targetsOf(policy).some(
        ({ ref }) => `${ref.kind}/${policy.namespace}/${ref.name}` === target && ref.sectionName === section,
      ),
    );
}
