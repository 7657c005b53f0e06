import { isDeepStrictEqual } from 'node:util';
import type { Resource } from '../translate/types.ts';
import { idOf, type KindName } from './kinds.ts';

export interface Change {
  /** The new object, or the last one seen where it was deleted. */
  resource: Resource;
  /** Only its status has changed. */
  statusOnly: boolean;
}

interface Entry {
  latest: Resource;
  /**
   * The object as of its last change outside `status`. The translator memoises by identity, so a new status must not
   * replace it.
   */
  edited: Resource;
}

/** What the watches have seen. */
export class ResourceStore {
  readonly #kinds = new Map<string, Map<string, Entry>>();
  readonly #onChange: (change: Change) => void;

  constructor(onChange: (change: Change) => void) {
    this.#onChange = onChange;
  }

  get<Shape = Resource>(kind: KindName, id: string): Shape | undefined {
    return this.#entries(kind).get(id)?.latest as Shape | undefined;
  }

  list(kind: KindName): Resource[] {
    return Array.from(this.#entries(kind).values(), (entry) => entry.latest);
  }

  /** The translator's input. It is the same object until the resource is edited, so its status may be stale. */
  input(kind: KindName, id: string): Resource | undefined {
    return this.#entries(kind).get(id)?.edited;
  }

  inputs(kinds: readonly KindName[]): Resource[] {
    const resources: Resource[] = [];
    for (const kind of kinds) for (const entry of this.#entries(kind).values()) resources.push(entry.edited);
    return resources;
  }

  put(resource: Resource): void {
    const entries = this.#entries(resource.kind);
    const known = entries.get(idOf(resource));
    // The same resourceVersion can arrive with other fields after its CRD has changed.
    const sameVersion = known?.latest.metadata.resourceVersion === resource.metadata.resourceVersion;
    if (sameVersion && isDeepStrictEqual(known?.latest, resource)) return;
    const statusOnly = known !== undefined && isDeepStrictEqual(authored(known.latest), authored(resource));
    entries.set(idOf(resource), { latest: resource, edited: statusOnly ? known.edited : resource });
    this.#onChange({ resource, statusOnly });
  }

  delete(resource: Resource): void {
    if (this.#entries(resource.kind).delete(idOf(resource))) this.#onChange({ resource, statusOnly: false });
  }

  /** Takes a fresh list, and so finds the deletions that a broken watch missed. */
  replace(kind: KindName, resources: Resource[]): void {
    const present = new Set(resources.map(idOf));
    for (const known of this.list(kind)) if (!present.has(idOf(known))) this.delete(known);
    for (const resource of resources) this.put(resource);
  }

  #entries(kind: string): Map<string, Entry> {
    const entries = this.#kinds.get(kind) ?? new Map<string, Entry>();
    this.#kinds.set(kind, entries);
    return entries;
  }
}

function authored(resource: Resource): object {
  return { ...resource, status: undefined, metadata: { ...resource.metadata, resourceVersion: undefined } };
}
