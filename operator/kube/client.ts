import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { KubeConfig } from '@kubernetes/client-node';
import { metrics } from '../metrics.ts';
import type { Resource } from '../translate/types.ts';
import { RetryAfter } from './retry-after.ts';

const DEADLINE_MS = 30_000;
/** etcd limits an object to 1.5 MB, and JSON's escapes can make it six times as long. */
const MAX_EVENT_CHARACTERS = 16 << 20;
const WATCH_IDLE_MS = 1000;
const FIELD_MANAGER = 'hopgate';

/** Asks the server to leave out all of an object but its metadata. */
const metadataAs = (kind: string) => `application/json;as=${kind};g=meta.k8s.io;v=v1,application/json`;

export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

interface CallOptions {
  body?: unknown;
  contentType?: string;
  accept?: string;
  deadlineMs?: number;
  /** For a watch, in place of a deadline. */
  watchUntil?: AbortSignal;
}

export interface WatchEvent {
  type: string;
  object: Resource;
}

/**
 * JSON calls to the API server. The library finds the cluster and the credentials. Its generated calls are not used,
 * because each opens a connection of its own and turns timestamps into Dates, which watch events do not have.
 */
export class KubeClient {
  readonly config: KubeConfig;
  readonly #agent = new https.Agent({ keepAlive: true, maxSockets: 64, timeout: DEADLINE_MS });
  /**
   * Watches have their own agent, so that renewing the Lease never queues behind them. Each kind holds one connection.
   */
  readonly #watchAgent = new https.Agent({ keepAlive: true, timeout: WATCH_IDLE_MS });
  readonly #retryAfter = new RetryAfter();

  /** Credentials come from the pod's service account, or else from the kubeconfig, as for kubectl. */
  constructor(context?: string) {
    this.config = new KubeConfig();
    this.config.loadFromDefault();
    if (context === undefined) return;
    if (!this.config.getContextObject(context)) throw new Error(`The kubeconfig has no context "${context}".`);
    this.config.setCurrentContext(context);
  }

  get<Answer = Resource>(path: string, deadlineMs?: number): Promise<Answer> {
    return this.#call('GET', path, { deadlineMs });
  }

  /** For an aggregated API, such as the metering API. */
  call<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    return this.#call(method, path, { body });
  }

  listMetadata<Answer>(path: string): Promise<Answer> {
    return this.#call('GET', path, { accept: metadataAs('PartialObjectMetadataList') });
  }

  /** Undefined where there is no such object. */
  find<Answer = Resource>(path: string, deadlineMs?: number): Promise<Answer | undefined> {
    return this.#find(path, { deadlineMs });
  }

  findMetadata(path: string, deadlineMs?: number): Promise<Pick<Resource, 'metadata'> | undefined> {
    return this.#find(path, { deadlineMs, accept: metadataAs('PartialObjectMetadata') });
  }

  async #find<Answer>(path: string, call: CallOptions): Promise<Answer | undefined> {
    try {
      return await this.#call<Answer>('GET', path, call);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  create<Answer = Resource>(path: string, body: object, deadlineMs?: number): Promise<Answer> {
    return this.#call('POST', `${path}?fieldManager=${FIELD_MANAGER}`, { body, deadlineMs });
  }

  /** A JSON merge patch. With `metadata.resourceVersion` in it, it fails with 409 if the object has changed since. */
  merge<Answer = Resource>(path: string, body: object, deadlineMs?: number): Promise<Answer> {
    const contentType = 'application/merge-patch+json';
    return this.#call('PATCH', `${path}?fieldManager=${FIELD_MANAGER}`, { body, contentType, deadlineMs });
  }

  /** Server-side apply. It forces ownership of any of our fields that someone else has changed. */
  apply(path: string, body: object): Promise<Resource> {
    const contentType = 'application/apply-patch+yaml';
    return this.#call('PATCH', `${path}?fieldManager=${FIELD_MANAGER}&force=true`, { body, contentType });
  }

  /** The `uid` precondition keeps it from deleting a later object of the same name. */
  async remove(path: string, uid: string | undefined): Promise<void> {
    try {
      await this.#call('DELETE', path, { body: { preconditions: { uid }, propagationPolicy: 'Background' } });
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }

  /**
   * Calls `onEvent` for each event until the server ends the watch, and rejects on an error or when nothing comes for
   * 30 s. The library's watch would open a new TLS connection each time, and ours end often.
   */
  async watch(
    path: string,
    signal: AbortSignal,
    onEvent: (event: WatchEvent) => void,
    metadataOnly = false,
  ): Promise<void> {
    signal.throwIfAborted();
    const accept = metadataOnly ? metadataAs('PartialObjectMetadata') : undefined;
    const ending = new AbortController();
    const stop = (): void => ending.abort();
    const silence = setTimeout(() => ending.abort(new Error(`A watch was silent for ${DEADLINE_MS} ms`)), DEADLINE_MS);
    signal.addEventListener('abort', stop);
    try {
      const response = await this.#send('GET', path, { watchUntil: ending.signal, accept });
      const status = response.statusCode ?? 0;
      if (status >= 300) throw new ApiError(status, explain(status, await text(response)));
      let partial = '';
      for await (const chunk of response.setEncoding('utf8')) {
        silence.refresh();
        const lines: string[] = chunk.split('\n');
        lines[0] = partial + lines[0];
        partial = lines.pop() as string;
        if (partial.length > MAX_EVENT_CHARACTERS) throw new Error('A watch event is too long');
        for (const line of lines) onEvent(this.#parseEvent(path, line));
      }
    } catch (error) {
      throw ending.signal.aborted ? ending.signal.reason : error;
    } finally {
      clearTimeout(silence);
      signal.removeEventListener('abort', stop);
    }
  }

  #parseEvent(path: string, line: string): WatchEvent {
    const event = JSON.parse(line);
    if (event.type !== 'ERROR') return event;
    this.#retryAfter.note(path, event.object.details?.retryAfterSeconds);
    throw new ApiError(Number(event.object.code), String(event.object.message));
  }

  close(): void {
    this.#agent.destroy();
    this.#watchAgent.destroy();
  }

  async #call<Answer>(method: string, path: string, call: CallOptions): Promise<Answer> {
    let status = 0;
    try {
      const response = await this.#send(method, path, call);
      const answer = await text(response);
      status = response.statusCode ?? 0;
      if (status >= 300) throw new ApiError(status, explain(status, answer));
      return JSON.parse(answer);
    } finally {
      metrics.apiRequests.add(1, { method, target: targetOf(path), code: status });
    }
  }

  async #send(method: string, path: string, call: CallOptions): Promise<http.IncomingMessage> {
    const cluster = this.config.getCurrentCluster();
    if (!cluster) throw new Error('The kubeconfig names no cluster.');
    const payload = call.body === undefined ? '' : JSON.stringify(call.body);
    const signal = call.watchUntil ?? AbortSignal.timeout(call.deadlineMs ?? DEADLINE_MS);
    await this.#retryAfter.wait(path, signal);
    const options: https.RequestOptions = {
      method,
      signal,
      headers: {
        accept: call.accept ?? 'application/json',
        'user-agent': FIELD_MANAGER,
        'content-type': call.contentType ?? 'application/json',
        'content-length': Buffer.byteLength(payload),
      },
    };
    await this.config.applyToHTTPSOptions(options);
    const url = new URL(cluster.server.replace(/\/$/, '') + path);
    const secure = url.protocol === 'https:';
    if (secure && !cluster.proxyUrl) options.agent = call.watchUntil ? this.#watchAgent : this.#agent;
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      (secure ? https : http).request(url, options, resolve).on('error', reject).end(payload);
    });
    this.#retryAfter.note(path, response.headers['retry-after']);
    return response;
  }
}

function targetOf(path: string): 'lease' | 'status' | 'object' {
  if (path.startsWith('/apis/coordination.k8s.io/')) return 'lease';
  return path.includes('/status?') ? 'status' : 'object';
}

function explain(status: number, answer: string): string {
  try {
    return JSON.parse(answer).message ?? `The API server answered ${status}`;
  } catch {
    return `The API server answered ${status}: ${answer.slice(0, 200).trim()}`;
  }
}
