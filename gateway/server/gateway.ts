import type { GatewayConfig, PurgeTarget, TicketSecret, UsageQuery, UsageReport } from '../config.ts';
import { causes, localReply } from '../engine/failure.ts';
import type { Handler } from '../engine/filter.ts';
import type { Holder } from '../engine/holding.ts';
import { Access } from '../filters/access/index.ts';
import { Cache, type DiskOptions } from '../filters/cache/index.ts';
import { extensionFilter, type FilterDefinition } from '../filters/extension/index.ts';
import { RateLimiter } from '../filters/rate-limit/index.ts';
import { Redirects } from '../filters/redirect/index.ts';
import { Sessions } from '../filters/sessions/index.ts';
import { ConnectionTable } from '../routing/connection-table.ts';
import { compileRouter } from '../routing/router.ts';
import { DEFAULT_LIMITS, type Limits } from '../services/limits.ts';
import type { Services, WorkerLink } from '../services/services.ts';
import { Telemetry } from '../services/telemetry/index.ts';
import { Metrics } from '../services/telemetry/metrics.ts';
import type { LiveStatus } from '../services/telemetry/recorder/live-status.ts';
import type { UpstreamParts } from '../upstream/backend.ts';
import { ServicePorts } from '../upstream/service-ports.ts';
import { UpstreamStats } from '../upstream/stats.ts';
import { Upstreams } from '../upstream/upstreams.ts';
import { type CompiledRoutes, HttpProxy } from './http-proxy.ts';
import { Port } from './listen/port.ts';
import { randomTicketSecret, TicketKeys } from './listen/tickets.ts';
import { LiveView } from './live-view.ts';
import { Gate } from './overload/gate.ts';
import type { Load } from './overload/load.ts';
import { TcpProxy } from './tcp-proxy.ts';

/** How long requests and relayed connections may still run once their port, or their route, has left the config. */
const PORT_GRACE_MS = 30_000;

export interface GatewayOptions {
  bind: string;
  /** The port to bind for a listener's port, where it is not that one. */
  bindPort?: (port: number) => number;
  accessLog: boolean;
  redis?: string;
  cacheRedis?: string;
  otlp?: string;
  /** What this process may use, with its part of the cache. Unset, it keeps to no budget. */
  memory?: number;
  cacheMemory?: number;
  cacheDisk?: DiskOptions;
  filters?: readonly FilterDefinition[];
  edge?: { trustedProxies?: number; proxyProtocol?: boolean; mergeSlashes?: boolean };
  limits?: Partial<Limits>;
  /** In place of `PORT_GRACE_MS`. */
  portGrace?: number;
  /** Unset, no other process resumes its TLS sessions. */
  tickets?: TicketSecret;
  workers?: WorkerLink;
  now?: () => number;
  rateLimiter?: Partial<ConstructorParameters<typeof RateLimiter>[1]>;
  cache?: Partial<ConstructorParameters<typeof Cache>[1]>;
  telemetry?: Partial<Parameters<typeof Telemetry.create>[1]>;
}

interface Compiled extends CompiledRoutes {
  config: GatewayConfig;
  connections: ConnectionTable;
  upstreams: Upstreams;
}

interface OpenPort {
  port: Port;
  http: HttpProxy;
  tcp: TcpProxy;
}

/** A data plane: it serves the configs that it is given, and owns all that outlives a change of them. */
export class Gateway {
  readonly metrics: Metrics = new Metrics();
  ready = false;
  readonly #options: GatewayOptions;
  readonly #limits: Limits;
  readonly #services: Services;
  readonly #gate: Gate;
  readonly #tickets: TicketKeys;
  readonly #upstreamParts: UpstreamParts;
  readonly #redirects: Redirects;
  readonly #access: Access;
  readonly #rateLimiter: RateLimiter;
  readonly #cache: Cache;
  readonly #ports = new Map<number, OpenPort>();
  readonly #closingPorts = new Set<Port>();
  readonly #liveView: LiveView;
  #telemetry: Telemetry | undefined;
  #gateways = new Map<string, Compiled>();
  #applying: Promise<unknown> = Promise.resolve();
  #closed: Promise<void> | undefined;

  constructor(options: GatewayOptions) {
    const services = { metrics: this.metrics, now: options.now ?? Date.now, workers: options.workers };
    this.#options = options;
    this.#services = services;
    this.#limits = { ...DEFAULT_LIMITS, ...options.limits };
    this.#tickets = new TicketKeys(options.tickets ?? randomTicketSecret(), services.now);
    this.#upstreamParts = {
      limits: this.#limits,
      services,
      stats: new UpstreamStats(services),
      ports: new ServicePorts(services),
    };
    this.#liveView = new LiveView(() => this.#gateways.values(), services.now);
    this.#redirects = new Redirects(services);
    this.#access = new Access(services, options.redis);
    this.#rateLimiter = new RateLimiter(services, { redis: options.redis, ...options.rateLimiter });
    this.#cache = new Cache(services, {
      redis: options.cacheRedis ?? options.redis,
      sharesRedis: (options.cacheRedis ?? options.redis) === options.redis,
      memory: options.cacheMemory,
      disk: options.cacheDisk,
      ...options.cache,
    });
    this.#gate = this.#newGate();
  }

  #newGate(): Gate {
    const { memory, edge, workers } = this.#options;
    const isBehindProxy = Boolean(edge?.trustedProxies || edge?.proxyProtocol);
    return new Gate(
      { budget: memory, workers: workers?.count ?? 1, connections: this.#limits.connections, isBehindProxy },
      {
        holders: (visit) => this.holders(visit),
        cacheBytes: () => this.#cache.bytes,
        onShortage: () => {
          for (const port of this.#allPorts) port.onShortage();
        },
        keepApart: (addresses) => {
          if (!isBehindProxy) for (const port of this.#allPorts) port.keepApart(addresses);
        },
      },
      this.metrics,
    );
  }

  get configs(): GatewayConfig[] {
    return [...this.#gateways.values()].map(({ config }) => config);
  }

  /** Serves these Gateways from now on. If it rejects, the earlier ones are still served. */
  apply(configs: readonly GatewayConfig[]): Promise<void> {
    const applied = this.#applying.then(() => this.#apply(configs));
    this.#applying = applied.catch(() => {});
    return applied;
  }

  async #apply(configs: readonly GatewayConfig[]): Promise<void> {
    if (this.#closed !== undefined) throw new Error('The gateway is shutting down');
    this.#telemetry ??= await this.#start();
    const gateways = new Map(configs.map((config) => [config.name, this.#compile(config)]));
    const owners = ownersOfPorts(gateways.values());
    await this.#openPorts(owners, this.#telemetry);

    this.#access.configure(configs);
    this.#rateLimiter.configure(configs, (name, id) => (gateways.get(name) as Compiled).upstreams.backend(id));
    this.#cache.configure([...configs]);
    for (const { upstreams, config } of gateways.values()) upstreams.configure(config);
    for (const [name, { upstreams }] of this.#gateways) if (!gateways.has(name)) upstreams.close();
    for (const [number, { port, http, tcp }] of this.#ports) {
      const compiled = owners.get(number);
      if (compiled === undefined) this.#closePort(number, port);
      else {
        http.compiled = compiled;
        tcp.configure(compiled);
        port.configure(
          Object.values(compiled.config.listeners).filter((listener) => listener.port === number),
          compiled.router,
        );
      }
    }
    this.#gateways = gateways;
    // A new pod's first request should find the shared cache.
    if (!this.ready) await this.#cache.ready();
    this.ready = this.#closed === undefined;
  }

  async #start(): Promise<Telemetry> {
    const { otlp, accessLog, telemetry } = this.#options;
    const creating = Telemetry.create(this.#services, { otlp, accessLog, ...telemetry });
    await Promise.all([creating, this.#rateLimiter.ready()]);
    return creating;
  }

  #compile(config: GatewayConfig): Compiled {
    const previous = this.#gateways.get(config.name);
    const upstreams = previous?.upstreams ?? new Upstreams(this.#upstreamParts);
    const router = compileRouter(
      config,
      {
        backend: (id) => upstreams.backend(id),
        backends: upstreams,
        sessions: new Sessions(() => upstreams.sessionKey, this.#services),
        access: (policy) => this.#access.filter(policy),
        addresses: (listener) => this.#access.addressFilter(listener),
        rateLimits: (policies) => this.#rateLimiter.filter(policies),
        cache: (policy) => this.#cache.filter(policy),
        extension: (name, options) => extensionFilter(this.#options.filters ?? [], name, options),
        noteHeaders: this.#telemetry?.noteHeaders,
        metrics: this.metrics,
      },
      previous?.router,
    );
    // A client that the listener keeps out does not learn which routes there are.
    const unrouted: Handler = (request) =>
      this.#access.checkAddress(request, router.listenerFor(request.exchange.connection.port, request.authority)) ??
      localReply(causes.noRoute, 'No route matches this request');
    const connections = new ConnectionTable(config, previous?.connections);
    return { config, upstreams, router, connections, handler: this.#redirects.handler(router, unrouted) };
  }

  /** All of the new ports, or none. */
  async #openPorts(owners: Map<number, Compiled>, telemetry: Telemetry): Promise<void> {
    const { bind, bindPort, edge } = this.#options;
    const opened = new Map<number, OpenPort>();
    try {
      for (const [number, compiled] of owners) {
        if (this.#ports.has(number)) continue;
        const http = new HttpProxy(compiled, telemetry, this.#gate, this.#limits, edge);
        const tcp = new TcpProxy(compiled, {
          limits: this.#limits,
          telemetry: telemetry.connections,
          access: this.#access,
          stats: this.#upstreamParts.stats,
          gate: this.#gate,
          grace: this.#portGrace,
        });
        const port = new Port(number, http, tcp, this.#gate, this.#tickets, edge?.proxyProtocol ?? false);
        await port.listen(bind, bindPort?.(number) ?? number);
        opened.set(number, { port, http, tcp });
      }
    } catch (error) {
      await Promise.all([...opened.values()].map(({ port }) => port.close(0)));
      throw error;
    }
    for (const [number, entry] of opened) this.#ports.set(number, entry);
  }

  #closePort(number: number, port: Port): void {
    this.#ports.delete(number);
    this.#closingPorts.add(port);
    port.close(this.#portGrace).then(() => this.#closingPorts.delete(port));
  }

  get #portGrace(): number {
    return this.#options.portGrace ?? PORT_GRACE_MS;
  }

  get #allPorts(): Port[] {
    return [...[...this.#ports.values()].map(({ port }) => port), ...this.#closingPorts];
  }

  holders(visit: (holder: Holder) => void): void {
    for (const port of this.#allPorts) port.holders(visit);
  }

  load(): Load {
    return this.#gate.load;
  }

  boundPort(port: number): number | undefined {
    return this.#ports.get(port)?.port.boundPort;
  }

  purge(target: PurgeTarget, namespace?: string): Promise<{ removed: number }> {
    return this.#cache.purge(target, namespace);
  }

  usage(query: UsageQuery): Promise<UsageReport> {
    return this.#rateLimiter.usage(query, this.configs);
  }

  /** For the status page. Asking starts the recording, or keeps it going. */
  status(): LiveStatus | undefined {
    return this.ready && this.#telemetry ? this.#liveView.read(this.#telemetry) : undefined;
  }

  /** Lets requests in flight finish for up to `grace` milliseconds, then settles charges and flushes spans. */
  close(grace: number): Promise<void> {
    this.ready = false;
    this.#liveView.stop();
    this.#closed ??= this.#applying.then(async () => {
      await Promise.all(this.#allPorts.map((port) => port.close(grace)));
      this.#gate.close();
      // An HTTP/2 stream ends a turn after its socket, and has yet to be charged.
      await new Promise(setImmediate);
      for (const { upstreams } of this.#gateways.values()) upstreams.close();
      this.#access.close();
      // A charge that is settled late is still part of its request's log line and span.
      await this.#rateLimiter.drain();
      await Promise.all([this.#rateLimiter.close(), this.#cache.close(), this.#telemetry?.close()]);
    });
    return this.#closed;
  }
}

function ownersOfPorts(gateways: Iterable<Compiled>): Map<number, Compiled> {
  const owners = new Map<number, Compiled>();
  for (const compiled of gateways) {
    for (const port of new Set(Object.values(compiled.config.listeners).map((listener) => listener.port))) {
      const other = owners.get(port)?.config.name;
      if (other !== undefined)
        throw new Error(`The Gateways ${other} and ${compiled.config.name} both listen on port ${port}`);
      owners.set(port, compiled);
    }
  }
  return owners;
}
