import { createHash } from 'node:crypto';
import { KINDS, type Kind } from '../../api/kinds.ts';
import type { FieldPath } from '../../api/schema.ts';
import type { ResourceEntry } from '../entry.ts';
import { CONVERTED_UID_PREFIX } from '../ingress-origin.ts';
import type { Resource } from '../types.ts';
import type { World } from '../world.ts';
import { Annotations, IngressFindings } from './annotations.ts';
import type { IngressBackend } from './claim.ts';

export type Json = Record<string, unknown>;

export interface ServiceRef {
  name: string;
  port: number;
}

/** One Ingress while it is converted. All that is made of it is in its namespace. */
export class Draft {
  readonly world: World;
  readonly ingress: ResourceEntry<'Ingress'>;
  readonly verdict = new IngressFindings();
  readonly annotations: Annotations;
  readonly resources = new Map<string, Resource>();
  /** The Services that its rules send to. */
  readonly backends: ServiceRef[] = [];

  constructor(world: World, ingress: ResourceEntry<'Ingress'>) {
    this.world = world;
    this.ingress = ingress;
    this.annotations = new Annotations(ingress, this.verdict);
  }

  /**
   * Adds a generated resource and returns its name, which `part` makes unique within the Ingress. Served and printed
   * resources get different names, so that both can exist during a migration; the older one wins.
   */
  add(kind: Kind, part: string, body: Json, annotations: Record<string, string> = {}): string {
    const { id, name: own, resource } = this.ingress;
    const isServed = !this.world.settings.ingress?.isPrinted;
    const digest = createHash('sha256').update(`${own} ${part}`).digest('hex').slice(0, 8);
    const name = `${isServed ? 'ingress.' : ''}${own.slice(0, 200).replace(/\W+$/, '')}-${digest}`;
    const { namespace, creationTimestamp } = resource.metadata;
    const metadata = {
      name,
      ...(namespace && { namespace }),
      ...(isServed && { uid: CONVERTED_UID_PREFIX + id, creationTimestamp }),
      ...(Object.keys(annotations).length > 0 && { annotations }),
    };
    // A round trip through JSON drops undefined fields.
    const made = { apiVersion: KINDS.get(kind)?.apiVersions[0], kind, metadata, ...body };
    this.resources.set(`${kind}/${name}`, JSON.parse(JSON.stringify(made)));
    return name;
  }

  /** A built-in filter, with its ConfigMap. */
  filter(filter: string, options: Record<string, string | undefined>): Json {
    const data = { filter, ...options };
    const name = this.add('ConfigMap', JSON.stringify(data), { data });
    return { type: 'ExtensionRef', extensionRef: { group: '', kind: 'ConfigMap', name } };
  }

  portsOf(service: string) {
    return this.world.find('Service', `${this.ingress.namespace}/${service}`)?.body?.spec.ports;
  }

  /** Undefined if the backend cannot be resolved. Its path then answers 500. */
  serviceOf({ service }: IngressBackend, field: FieldPath): ServiceRef | undefined {
    const fail = (message: string): undefined => {
      this.verdict.findings.push({ field, reason: 'BackendNotFound', message: `${message}, so this path answers 500` });
    };
    if (!service) return fail('only a Service can be a backend');
    const { name, port: wanted } = service;
    const ports = wanted.number ? undefined : this.portsOf(name);
    const port = wanted.number ?? ports?.find((each) => each.name === (wanted.name ?? ''))?.port;
    if (port === undefined)
      return fail(
        ports
          ? `Service ${name} has no port named "${wanted.name}"`
          : `Service ${name}, whose port it names, was not found`,
      );
    this.backends.push({ name, port });
    return { name, port };
  }
}

export function chunks<Item>(items: Item[], size: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}

/** As the Gateway API writes a duration, with at most five digits to a unit. */
export function duration(seconds: number): string {
  return seconds < 100_000 ? `${seconds}s` : `${Math.min(99_999, Math.ceil(seconds / 3600))}h`;
}
