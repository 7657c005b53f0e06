// Which Gateways a call to the metering API is about, and so which Redis.
import type { RateLimitPolicy } from '../../gateway/config.ts';
import { MeteringError, type RedisClient, RedisConnection, type Scope } from '../../gateway/metering-api/index.ts';
import type { Reconciler } from '../reconciler.ts';
import { type RedisAccess, type Settings, urlWithPassword } from '../settings.ts';
import type { ConfigInPieces } from '../translate/pieces.ts';

/** A Gateway's author may control its Redis, so the bytes and the time of one call to it are bounded. */
const OWN_REDIS = { bytes: 32 * 2 ** 20, ms: 60_000 };

export interface ServingGateway {
  name: string;
  replicas: number;
  redis: RedisAccess | undefined;
}

/** What one Gateway serves. */
interface Served {
  descriptors: Map<string, RateLimitPolicy | { invalid: string }>;
  /** Its own namespace, and those of its routes. */
  namespaces: Set<string>;
  /** The namespaces whose issued API keys it accepts. */
  issuers: Set<string>;
}

const served = new WeakMap<ConfigInPieces, Served>();

function namespaceOf(id: string): string {
  return id.slice(0, id.indexOf('/'));
}

function servedBy(config: ConfigInPieces): Served {
  const known = served.get(config);
  if (known !== undefined) return known;
  const routes = config.routes.flatMap((piece) => [...piece.values()]);
  const holders = [
    ...config.listeners.flatMap((piece) => [...piece.values()]),
    ...routes.flatMap(({ rules }) => rules),
  ];
  const found: Served = {
    descriptors: new Map(holders.flatMap(({ policies }) => policies.rateLimits ?? []).map((each) => [each.id, each])),
    namespaces: new Set([namespaceOf(config.name), ...routes.map(({ namespace }) => namespace)]),
    issuers: new Set(
      holders
        .flatMap(({ policies }) => policies.access ?? [])
        .flatMap((each) => ('apiKeys' in each && each.apiKeys?.issued ? namespaceOf(each.id) : [])),
    ),
  };
  served.set(config, found);
  return found;
}

/** In a Gateway's pods, a host without a dot is a Service of their own namespace. */
function qualified(url: string, namespace: string): string {
  return url.replace(/^([^/]+\/\/(?:.*@)?)([^/]+)/s, (_, start: string, hosts: string) => {
    const nodes = hosts.split(',').map((node) => node.replace(/^[\w-]+(?=:|$)/, `$&.${namespace}.svc`));
    return start + nodes.join(',');
  });
}

export class Gateways {
  readonly #reconciler: Reconciler;
  /** The Redis that the chart configures for all Gateways. */
  readonly #shared: (RedisAccess & { connection: RedisConnection }) | undefined;

  constructor(reconciler: Reconciler, { redis }: Settings) {
    this.#reconciler = reconciler;
    if (redis === undefined) return;
    const url = urlWithPassword(redis);
    this.#shared = { url, connection: new RedisConnection(url, { authority: redis.authority }) };
  }

  policy(id: string): RateLimitPolicy {
    const [config] = this.#where(({ descriptors }) => descriptors.has(id));
    const policy = config && servedBy(config).descriptors.get(id);
    if (policy === undefined) {
      if (!this.#reconciler.store.get('RateLimitDescriptor', id))
        throw new MeteringError(404, `There is no RateLimitDescriptor ${id}`);
      throw new MeteringError(
        422,
        `The RateLimitDescriptor ${id} is not attached to anything that is served; see its status`,
      );
    }
    if ('invalid' in policy)
      throw new MeteringError(422, `The RateLimitDescriptor ${id} is invalid: ${policy.invalid}`);
    return policy;
  }

  /** The Gateways that serve a RateLimitDescriptor: all of them, or the one that is named. */
  serving(policy: string, named: string | undefined): ServingGateway[] {
    const all = this.#where(({ descriptors }) => descriptors.has(policy));
    const chosen = named === undefined ? all : [pick(all, named, policy)];
    return chosen.map(({ name, settings }) => ({ name, replicas: settings.replicas, redis: this.#redisOf(name) }));
  }

  async withRedis<Result>(
    redis: RedisAccess | undefined,
    use: (client: RedisClient) => Promise<Result>,
  ): Promise<Result> {
    if (redis === undefined)
      throw new MeteringError(
        422,
        "Accounts, keys, credit and the ledger are kept in Redis: set the chart's redis values",
      );
    if (redis.url === this.#shared?.url) return this.#shared.connection.use(use);
    const connection = new RedisConnection(redis.url, {
      authority: redis.authority,
      maxBytes: OWN_REDIS.bytes,
    });
    const overdue = setTimeout(() => connection.close(), OWN_REDIS.ms);
    return connection.use(use).finally(() => {
      clearTimeout(overdue);
      connection.close();
    });
  }

  close(): void {
    this.#shared?.connection.close();
  }

  /** Only a Gateway that serves the namespace can be named, so that no caller reaches another tenant's Redis. */
  redisFor({ namespace, policy, gateway }: Scope): RedisAccess | undefined {
    const closest = this.#where(({ descriptors, issuers }) =>
      policy === undefined ? issuers.has(namespace) : descriptors.has(`${namespace}/${policy}`),
    );
    const all = [...closest, ...this.#where(({ namespaces }) => namespaces.has(namespace))];
    if (gateway !== undefined) return this.#redisOf(pick(all, gateway, `the namespace ${namespace}`).name);
    const names = (closest.length > 0 ? closest : all).map(({ name }) => name);
    if (names.length === 0) return this.#shared;
    const [first, ...others] = names.map((name) => this.#redisOf(name));
    if (others.every((redis) => redis?.url === first?.url)) return first;
    const cause = `The Gateways ${names.join(', ')} use more than one Redis`;
    throw new MeteringError(422, `${cause}: name one with --gateway, or ?gateway=`);
  }

  #where(wanted: (served: Served) => boolean): ConfigInPieces[] {
    return this.#reconciler.publisher.configs().filter((config) => wanted(servedBy(config)));
  }

  #redisOf(gateway: string): RedisAccess | undefined {
    const plan = this.#reconciler.fleet.plan(gateway);
    // Falling back on the chart's Redis would store records where the Gateway will not look.
    if (plan === undefined)
      throw new MeteringError(422, `The Gateway ${gateway} is not accepted, so its Redis is unknown`);
    const { redis: url, redisAuthority: authority } = plan.bootstrap;
    if (url === undefined || plan.parameters.redis === undefined) return this.#shared;
    return { url: qualified(url, namespaceOf(gateway)), authority };
  }
}

function pick(gateways: ConfigInPieces[], name: string, what: string): ConfigInPieces {
  const gateway = gateways.find((each) => each.name === name);
  if (gateway === undefined) throw new MeteringError(404, `No Gateway ${name} serves ${what}`);
  return gateway;
}
