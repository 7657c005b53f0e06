import { setTimeout as sleep } from 'node:timers/promises';
import { log, messageOf } from '../log.ts';
import { metrics } from '../metrics.ts';
import type { Resource } from '../translate/types.ts';
import { backoffMs } from './backoff.ts';
import { ApiError, hasStatus, type KubeClient, type WatchEvent } from './client.ts';
import { findVersion, isCustom } from './discovery.ts';
import { type ApiResource, type KindName, kindNamed, pathIn } from './kinds.ts';
import { trim } from './trim.ts';

const PAGE_SIZE = '500';
const LONGEST_BACKOFF_MS = 3000;
/** Short, because a policy that is applied together with its CRD protects nothing until it is seen. */
const MISSING_CRD_RETRY_MS = 3000;
/** Under the 30 s of silence after which a connection counts as dead. The server ends each watch with a bookmark. */
const LONGEST_WATCH_SECONDS = 25;
/** Jitter, so that the watches of all kinds do not restart at once and delay a change. */
const WATCH_SPREAD_SECONDS = 10;

interface Page {
  items: Resource[];
  metadata: { resourceVersion: string; continue?: string };
}

export interface Sink {
  put(resource: Resource): void;
  delete(resource: Resource): void;
  /** Called before the first event, and whenever events may have been lost. */
  replace(kind: KindName, resources: Resource[]): void;
}

/**
 * Keeps a sink's copy of one kind current. Unlike the library's informer it lists in pages, and retries after every
 * error.
 */
export class Informer {
  readonly #client: KubeClient;
  readonly #sink: Sink;
  readonly #name: KindName;
  readonly #onApiVersion: (apiVersion: string) => void;
  /** With the `apiVersion` that is being watched. */
  #kind: ApiResource;
  /** The usual `apiVersion` was not found, so another may be served. */
  #mustDiscover = false;
  /** Aborted to end the watch and list again. */
  #watching = new AbortController();
  /** Where to resume. Unset: a list must come first. */
  #version: string | undefined;

  constructor(client: KubeClient, sink: Sink, name: KindName, onApiVersion: (apiVersion: string) => void) {
    this.#client = client;
    this.#onApiVersion = onApiVersion;
    this.#sink = sink;
    this.#name = name;
    this.#kind = kindNamed(name);
  }

  /** Resolves once the first list is in the sink, and goes on until the signal. */
  start(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.#watching.abort());
    return new Promise((synced) => void this.#run(signal, synced));
  }

  listAgain(): void {
    this.#watching.abort();
  }

  async #run(signal: AbortSignal, synced: () => void): Promise<void> {
    let failures = 0;
    while (!signal.aborted) {
      let pause = 0;
      let missing = false;
      if (this.#watching.signal.aborted) {
        this.#watching = new AbortController();
        this.#version = undefined;
      }
      try {
        if (this.#mustDiscover) missing = !(await this.#discover());
        this.#version ??= await (this.#kind.onlyReferred ? this.#currentVersion() : this.#list());
        missing = false;
        this.#mustDiscover = this.#kind.apiVersion !== kindNamed(this.#name).apiVersion;
        synced();
        const started = performance.now();
        await this.#watch(this.#version, this.#watching.signal);
        // A server that ends every watch at once must not be asked again at once.
        failures = performance.now() - started < 1000 ? failures + 1 : 0;
        if (failures > 0) pause = backoffMs(failures, LONGEST_BACKOFF_MS);
      } catch (error) {
        if (this.#watching.signal.aborted) continue;
        // 410: our version is too old. 504: it is newer than the server's, as after a restore of etcd.
        if (hasStatus(error, 404, 410, 504)) this.#version = undefined;
        if (hasStatus(error, 404) && isCustom(this.#kind) && !this.#mustDiscover) {
          // It is not synced yet: policies may exist in another version, and routes must not be served without them.
          this.#mustDiscover = true;
        } else if (this.#kind.optional && missing && hasStatus(error, 404)) {
          synced();
          pause = MISSING_CRD_RETRY_MS;
        } else {
          pause = backoffMs(++failures, LONGEST_BACKOFF_MS);
          this.#report(error, failures);
        }
      }
      await sleep(pause, undefined, { signal }).catch(() => {});
    }
  }

  /** Whether any version is served. */
  async #discover(): Promise<boolean> {
    const usual = kindNamed(this.#name);
    const found = await findVersion(this.#client, usual);
    const apiVersion = found ?? usual.apiVersion;
    if (apiVersion !== this.#kind.apiVersion) {
      this.#kind = { ...usual, apiVersion };
      this.#version = undefined;
      this.#onApiVersion(apiVersion);
    }
    return found !== undefined;
  }

  #report(error: unknown, failures: number): void {
    const kind = this.#name;
    metrics.watchRestarts.add(1, { kind, code: error instanceof ApiError ? error.status : 0 });
    if (failures % 20 !== 1) return;
    if (hasStatus(error, 404)) log.error(`The CRD of ${kind} (${this.#kind.apiVersion}) is not installed; waiting`);
    else log.warn({ kind, error: messageOf(error) }, 'A watch failed and will be started again');
  }

  async #list(): Promise<string> {
    const resources: Resource[] = [];
    const query = new URLSearchParams({ ...this.#kind.selector, limit: PAGE_SIZE });
    for (;;) {
      const page = await this.#client.get<Page>(`${pathIn(this.#kind)}?${query}`);
      for (const item of page.items) resources.push(trim(item, this.#kind));
      if (!page.metadata.continue) {
        this.#sink.replace(this.#name, resources);
        return page.metadata.resourceVersion;
      }
      query.set('continue', page.metadata.continue);
    }
  }

  /** The resourceVersion to start a watch from, taken from a list of one item. */
  async #currentVersion(): Promise<string> {
    const query = new URLSearchParams({ ...this.#kind.selector, limit: '1' });
    const page = await this.#client.listMetadata<Page>(`${pathIn(this.#kind)}?${query}`);
    this.#sink.replace(this.#name, []);
    return page.metadata.resourceVersion;
  }

  #watch(resourceVersion: string, signal: AbortSignal): Promise<void> {
    const query = new URLSearchParams({
      ...this.#kind.selector,
      watch: 'true',
      resourceVersion,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(LONGEST_WATCH_SECONDS - Math.floor(Math.random() * WATCH_SPREAD_SECONDS)),
    });
    const path = `${pathIn(this.#kind)}?${query}`;
    return this.#client.watch(path, signal, (event) => this.#record(event), this.#kind.onlyReferred);
  }

  #record({ type, object }: WatchEvent): void {
    if (type === 'DELETED') this.#sink.delete(trim(object, this.#kind));
    else if (type !== 'BOOKMARK') this.#sink.put(trim(object, this.#kind));
    this.#version = object.metadata.resourceVersion;
  }
}
