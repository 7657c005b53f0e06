import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { ListenerConfig } from '../config.ts';
import type { Attempts } from '../engine/attempts.ts';
import type { Cancellation } from '../engine/cancellation.ts';
import type { ConnectionStart } from '../engine/exchange.ts';
import { causes, Failure } from '../engine/failure.ts';
import type { Router } from '../engine/request.ts';
import { deniedBy, listsOf } from '../filters/access/addresses.ts';
import type { Access } from '../filters/access/index.ts';
import { plainAddress } from '../protocols/sanitise.ts';
import type { ClientConnection, RelayCallbacks } from '../protocols/server-callbacks.ts';
import type { ConnectionRoute, ConnectionTable } from '../routing/connection-table.ts';
import type { Limits } from '../services/limits.ts';
import type { ConnectionTelemetry } from '../services/telemetry/connections.ts';
import type { SharedBackend } from '../upstream/backend.ts';
import { type Connected, connect, type RelayedClient } from '../upstream/connect.ts';
import type { UpstreamStats } from '../upstream/stats.ts';
import type { Upstreams } from '../upstream/upstreams.ts';
import type { Gate } from './overload/gate.ts';
import { Relay } from './relay.ts';

/** One version of one Gateway, as far as its TLS and TCP listeners need it. */
export interface CompiledRelays {
  readonly router: Router;
  readonly connections: ConnectionTable;
  readonly upstreams: Upstreams;
}

export interface TcpProxyParts {
  limits: Limits;
  telemetry: ConnectionTelemetry;
  access: Access;
  stats: UpstreamStats;
  gate: Gate;
  /** How long a connection lasts once the config no longer leads to its backend. */
  grace: number;
}

type Routing = { route: ConnectionRoute; refusal?: undefined } | { refusal: string; policy?: string };

/** Whether a listener lets a client in, and to which route. The address comes first, or it would learn the routes. */
export function routeConnection(
  table: ConnectionTable,
  listener: ListenerConfig,
  { address, serverName }: Pick<ConnectionStart, 'address' | 'serverName'>,
): Routing {
  const lists = listsOf(listener);
  const policy = deniedBy(lists, address);
  if (policy !== undefined) return { refusal: 'address_denied', policy };
  const lacksCertificate = listener.protocol === 'TLS' && !listener.passthrough && listener.tls === undefined;
  if (lacksCertificate || lists.some(({ invalid }) => invalid !== undefined))
    return { refusal: causes.invalidConfig.name };
  const route = table.find(listener, serverName);
  return route ? { route } : { refusal: causes.noRoute.name };
}

/** What an open connection was let in on. */
interface Terms {
  readonly arrival: ConnectionStart;
  readonly listener: ListenerConfig;
  /** These two change if it fails over to a standby. */
  backend: string;
  dialler: object;
  draining?: NodeJS.Timeout;
}

/** Behind a load balancer that speaks the PROXY protocol, the socket's port is the balancer's and not the client's. */
function clientOf(socket: Socket, { address, port }: ConnectionStart, { passthrough }: ListenerConfig): RelayedClient {
  const isDirect = plainAddress(socket.remoteAddress ?? '') === address;
  return {
    source: { host: address, port: isDirect ? (socket.remotePort ?? 0) : 0 },
    destination: { host: socket.localAddress ?? '0.0.0.0', port },
    raw: passthrough === true,
  };
}

/** What `HttpProxy` is for requests: the part of the path that runs once for each relayed connection, for one port. */
export class TcpProxy implements RelayCallbacks {
  readonly #parts: TcpProxyParts;
  /** Bounded by `limits.connections`. */
  readonly #open = new Map<Relay, Terms>();
  #compiled: CompiledRelays;

  constructor(compiled: CompiledRelays, parts: TcpProxyParts) {
    this.#compiled = compiled;
    this.#parts = parts;
  }

  /** Open connections are held against each new config, as one can last for days. */
  configure(compiled: CompiledRelays): void {
    this.#compiled = compiled;
    for (const [relay, terms] of this.#open) this.#review(relay, terms);
  }

  refuses(arrival: ConnectionStart, listener: ListenerConfig | undefined): boolean {
    const routing = this.#route(arrival, listener);
    if (routing.refusal === undefined) return false;
    this.#noteRefusal(arrival, listener, routing);
    return true;
  }

  serve(socket: Socket, arrival: ConnectionStart, listener: ListenerConfig): ClientConnection | undefined {
    const { limits, telemetry, gate } = this.#parts;
    const routing = this.#route(arrival, listener);
    if (routing.refusal !== undefined) return this.#noteRefusal(arrival, listener, routing);
    const record = telemetry.begin(arrival, listener.protocol, routing.route.id);
    telemetry.recorder?.countConnection(listener, routing.route.config);
    const relay = new Relay(socket, record, limits);
    relay.onEnd(() => telemetry.end(record));
    const choice = routing.route.choiceAmong(this.#compiled.upstreams);
    const attempts: Attempts = { backends: [], endpoints: [] };
    const key = choice.next(attempts)?.backend;
    const backend = this.#usable(key, listener);
    if (key === undefined || backend === undefined) {
      relay.cut(causes.invalidConfig.name);
      return relay;
    }
    const terms: Terms = { arrival, listener, backend: key, dialler: backend.dialler };
    this.#open.set(relay, terms);
    relay.onEnd(() => {
      clearTimeout(terms.draining);
      this.#open.delete(relay);
    });
    const client = clientOf(socket, arrival, listener);
    const reach = (target: SharedBackend, ended: Cancellation): Promise<Connected> =>
      connect(target, client, this.#parts.stats, ended).catch((error) => {
        attempts.endpoints.push(...target.endpoints.map(({ health }) => health));
        if (!(error instanceof Failure) || ended.cancelled || !choice.hasStandby || !choice.canFailOver(attempts))
          throw error;
        const other = this.#usable(choice.next(attempts)?.backend, listener);
        if (other === undefined) throw error;
        Object.assign(terms, { backend: other.id, dialler: other.dialler });
        return reach(other, ended);
      });
    void relay.run(gate, (ended) => reach(backend, ended));
    return relay;
  }

  #route(arrival: ConnectionStart, listener: ListenerConfig | undefined): Routing {
    return listener ? routeConnection(this.#compiled.connections, listener, arrival) : { refusal: causes.noRoute.name };
  }

  #noteRefusal(
    arrival: ConnectionStart,
    listener: ListenerConfig | undefined,
    { refusal, policy }: { refusal: string; policy?: string },
  ): undefined {
    const { telemetry, access } = this.#parts;
    if (policy !== undefined) access.countDenial(policy);
    const record = telemetry.begin(arrival, listener?.protocol ?? 'TLS', undefined);
    record.conclude('failed', refusal);
    telemetry.end(record);
  }

  /** A BackendTLSPolicy, broken or not, has no say over TLS that is passed through. */
  #usable(key: string | undefined, listener: ListenerConfig): SharedBackend | undefined {
    const backend = key === undefined ? undefined : this.#compiled.upstreams.shared(key);
    return listener.passthrough || backend?.config.invalid === undefined ? backend : undefined;
  }

  #review(relay: Relay, terms: Terms): void {
    const { arrival } = terms;
    const listener = this.#compiled.router.listenerFor(arrival.port, arrival.serverName);
    const routing = this.#route(arrival, listener);
    if (routing.refusal !== undefined && routing.policy !== undefined) relay.cut(routing.refusal);
    else if (
      listener !== undefined &&
      routing.refusal === undefined &&
      this.#stillHold(terms, listener, routing.route)
    ) {
      clearTimeout(terms.draining);
      terms.draining = undefined;
    } else terms.draining ??= setTimeout(() => relay.cutOff(), this.#parts.grace);
  }

  /** A weight of 0 ends nothing: that is how a backend is emptied gently. */
  #stillHold(terms: Terms, listener: ListenerConfig, route: ConnectionRoute): boolean {
    const wayIn = ({ protocol, passthrough, tls }: ListenerConfig) => [protocol, passthrough, tls?.clientValidation];
    return (
      (listener === terms.listener || isDeepStrictEqual(wayIn(listener), wayIn(terms.listener))) &&
      route.backends.some(({ backend }) => backend === terms.backend) &&
      (listener.passthrough === true || this.#usable(terms.backend, listener)?.dialler === terms.dialler)
    );
  }
}
