import { DNS_LABEL, DNS_NAME } from '../api/scalars.ts';
import type { Resource } from '../translate/types.ts';
import type { KubeClient } from './client.ts';
import type { Sink } from './informer.ts';
import { idOf, type KindName, kindNamed, pathOf } from './kinds.ts';
import { WorkQueue } from './queue.ts';
import type { ResourceStore } from './store.ts';
import { trim } from './trim.ts';

const CONCURRENT_READS = 8;

/**
 * Keeps in the store the Secrets and ConfigMaps that something refers to, and no others. Their watches carry only
 * metadata, and an event is only a reason to read the object again. A key is `Kind/namespace/name`.
 */
export class Referents implements Sink {
  readonly #client: KubeClient;
  readonly #store: ResourceStore;
  readonly #onComplete: () => void;
  readonly #queue = new WorkQueue('Reading a Secret or ConfigMap', CONCURRENT_READS, (key) => this.#refresh(key));
  #wanted: ReadonlySet<string> = new Set();
  /** Wanted, and not yet known to exist or to be missing. */
  readonly #unread = new Set<string>();

  constructor(client: KubeClient, store: ResourceStore, onComplete: () => void) {
    this.#client = client;
    this.#store = store;
    this.#onComplete = onComplete;
  }

  /** True once every wanted object has been read, so that one which the store lacks does not exist. */
  get complete(): boolean {
    return this.#unread.size === 0;
  }

  /** Sets the wanted keys: new ones are read, and those no longer wanted leave the store. */
  want(keys: ReadonlySet<string>): void {
    const before = this.#wanted;
    this.#wanted = keys;
    for (const key of before) {
      if (keys.has(key)) continue;
      this.#unread.delete(key);
      this.#queue.add(key);
    }
    for (const key of keys) {
      if (before.has(key)) continue;
      this.#unread.add(key);
      this.#queue.add(key);
    }
  }

  put(resource: Resource): void {
    const held = this.#store.get(resource.kind as KindName, idOf(resource));
    if (held?.metadata.resourceVersion !== resource.metadata.resourceVersion) this.#noteChange(resource);
  }

  delete(resource: Resource): void {
    this.#noteChange(resource);
  }

  #noteChange(resource: Resource): void {
    const key = `${resource.kind}/${idOf(resource)}`;
    if (this.#wanted.has(key)) this.#queue.add(key);
  }

  /** The watch may have missed events, so all wanted objects of the kind are read again. */
  replace(kind: KindName): void {
    for (const key of this.#wanted) if (key.startsWith(`${kind}/`)) this.#queue.add(key);
  }

  async #refresh(key: string): Promise<void> {
    const [kind, namespace, ...rest] = key.split('/') as [KindName, string, ...string[]];
    const name = rest.join('/');
    const wanted = this.#wanted.has(key);
    const found = wanted ? await this.#read(kind, namespace, name) : undefined;
    const held = this.#store.get(kind, `${namespace}/${name}`);
    if (found) this.#store.put(found);
    else if (held) this.#store.delete(held);
    if (wanted && this.#unread.delete(key) && this.complete) this.#onComplete();
  }

  /** A list by name, not a get: it obeys the kind's selector, and needs only the `list` right that the watch has. */
  async #read(kindName: KindName, namespace: string, name: string): Promise<Resource | undefined> {
    // A reference may hold any text. One that is not a valid name cannot exist, and stays out of the URL.
    if (!DNS_LABEL.test(namespace) || name.length > 253 || !DNS_NAME.test(name)) return undefined;
    const kind = kindNamed(kindName);
    const fieldSelector = [`metadata.name=${name}`, kind.selector?.fieldSelector ?? []].flat().join(',');
    const path = `${pathOf(kindName, namespace)}?${new URLSearchParams({ fieldSelector })}`;
    const [item] = (await this.#client.get<{ items: Resource[] }>(path)).items;
    return item && trim(item, kind);
  }
}
