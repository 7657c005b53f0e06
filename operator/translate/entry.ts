import { isDeepStrictEqual } from 'node:util';
import { type Admission, admit, admitStored } from '../api/admit.ts';
import { GATEWAY_API } from '../api/groups.ts';
import type { Bodies, Kind, KindInfo } from '../api/kinds.ts';
import { type Fault, isObject } from '../api/schema.ts';
import type { Resource } from './types.ts';

/** A resource from a file has no creation time yet: applied now, it would be the newest. */
const NOT_YET_CREATED = Number.MAX_SAFE_INTEGER;

/** One resource of a kind that we read. Nothing here trusts its shape. */
export class ResourceEntry<Name extends Kind = Kind> {
  /** The latest object. An update that changes nothing which translation reads replaces it in place. */
  resource: Resource;
  seenAt = 0;
  readonly kind: Name;
  readonly namespace: string;
  readonly name: string;
  /** `namespace/name`, or the name alone for a kind that has no namespace. */
  readonly id: string;
  /** `Kind/id`. */
  readonly key: string;
  readonly createdAt: number;
  readonly #info: KindInfo;
  readonly #stored: boolean;
  #admission: Admission | undefined;

  /** `stored`: it comes from an API server, which has validated it against the cluster's own CRDs. */
  constructor(resource: Resource, info: KindInfo, stored = false) {
    this.resource = resource;
    this.#info = info;
    this.#stored = stored;
    this.kind = info.kind as Name;
    this.namespace = info.namespaced ? namespaceOf(resource) : '';
    this.name = text(resource.metadata?.name) ?? '';
    this.id = info.namespaced ? `${this.namespace}/${this.name}` : this.name;
    this.key = `${this.kind}/${this.id}`;
    const created: unknown = resource.metadata?.creationTimestamp;
    const time = created instanceof Date ? created.getTime() : Date.parse(text(created) ?? '');
    this.createdAt = Number.isNaN(time) ? NOT_YET_CREATED : time;
  }

  /** With defaults applied; undefined when the resource is invalid. */
  get body(): Bodies[Name] | undefined {
    return this.#admitted.body as Bodies[Name] | undefined;
  }

  get faults(): Fault[] {
    return this.#admitted.faults;
  }

  /** The fields and values that this release does not understand. unknown.ts says which part then fails closed. */
  get unknown(): Fault[] {
    return this.#admitted.unknown ?? [];
  }

  get #admitted(): Admission {
    this.#admission ??= (this.#stored ? admitStored : admit)(this.resource, this.#info);
    return this.#admission;
  }

  get generation(): number {
    const generation = this.resource.metadata?.generation;
    return Number.isInteger(generation) ? (generation as number) : 1;
  }

  get labels(): Record<string, unknown> {
    return fields(this.resource.metadata?.labels);
  }

  get annotations(): Record<string, unknown> {
    return fields(this.resource.metadata?.annotations);
  }

  /** The spec as written, which is all that an invalid resource has. */
  get rawSpec(): Record<string, unknown> {
    return fields(this.resource.spec);
  }

  /** Whether the two differ only in what translation never reads, such as status. */
  means(other: Resource): boolean {
    return isDeepStrictEqual(meaning(this.resource), meaning(other));
  }
}

function meaning({ status, metadata, ...rest }: Resource): unknown {
  const { resourceVersion, managedFields, ...lasting } = fields(metadata);
  return [rest, isObject(metadata) ? lasting : metadata];
}

export function namespaceOf(resource: Resource): string {
  return text(resource.metadata?.namespace) || 'default';
}

export function fields(value: unknown): Record<string, unknown> {
  return isObject(value) ? value : {};
}

export function text(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

/** The Gateway API's order for every tie: the older first, then by namespace and name. */
export function byAge(a: ResourceEntry, b: ResourceEntry): number {
  return a.createdAt - b.createdAt || (a.id < b.id ? -1 : Number(a.id > b.id));
}

export interface Reference {
  group: string;
  kind: string;
  name: string;
  namespace?: string;
  sectionName?: string;
  port?: number;
}

const MAX_REFERENCES = 32;

/**
 * A list of parent or target references, read leniently: an invalid policy must still find its targets to fail them
 * closed, and an invalid route its Gateway to report a status. Each keeps its index in the list.
 */
export function references(list: unknown, defaultKind = 'Gateway'): { ref: Reference; index: number }[] {
  return [list]
    .flat()
    .slice(0, MAX_REFERENCES)
    .flatMap((item, index) => {
      const { group, kind, name, namespace, sectionName, port } = fields(item);
      if (typeof name !== 'string') return [];
      const ref: Reference = { group: text(group) ?? GATEWAY_API, kind: text(kind) ?? defaultKind, name };
      if (typeof namespace === 'string') ref.namespace = namespace;
      if (typeof sectionName === 'string') ref.sectionName = sectionName;
      if (typeof port === 'number' && Number.isInteger(port)) ref.port = port;
      return { ref, index };
    });
}
