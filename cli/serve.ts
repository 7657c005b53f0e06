// What `run` and `gateway` share: the data plane's flags, its admin server, and its way of stopping.
import { resolve as absolute } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapStatistics } from 'node:v8';
import { type Command, Option } from 'commander';
import type { GatewayConfig, TicketSecret } from '../gateway/config.ts';
import type { DataPlane, DataPlaneOptions } from '../gateway/process/data-plane.ts';
import type { Limits } from '../gateway/services/limits.ts';
import { address, duration, type HostPort, headerNames, isOn, limit, size, wholeNumber } from './values.ts';

export interface ServeOptions {
  bind: string;
  admin: HostPort;
  /** Serve /config, /cache/purge and /usage to loopback only. */
  adminLocalOnly?: boolean;
  redis?: string;
  cacheRedis?: string;
  cacheMemory?: number;
  cacheDisk?: string;
  cacheDiskSize: number;
  memory?: number;
  mergeSlashes: 'on' | 'off';
  otlp?: string;
  workers: number;
  accessLog: 'on' | 'off';
  filter?: string[];
  trustedProxies: number;
  trustedHeaders?: string[];
  proxyProtocol?: boolean;
  limit?: Partial<Limits>;
  /** Not a flag: the secret for TLS session tickets, which the operator gives to all pods of a Gateway. */
  tickets?: TicketSecret;
  warmUp: number;
  shutdownDelay: number;
  shutdownGrace: number;
}

/** Where configs come from. */
export interface ConfigSource {
  /** `cut` is how many requests and streams the shutdown has cut. */
  stop(cut: number): unknown;
}

export type Apply = (configs: GatewayConfig[]) => Promise<void>;

export function addServeOptions(command: Command, defaults: { bind: string; admin: string }): void {
  const options = [
    new Option('--bind <address>', 'the address that listeners bind').default(defaults.bind),
    new Option('--admin <host:port>', 'where the admin server listens')
      .argParser(address)
      .default(address(defaults.admin), defaults.admin),
    new Option('--redis <url>', 'Redis for shared limits and cache; none keeps them in memory'),
    new Option('--cache-redis <url>', "a Redis of the cache's own"),
    new Option('--cache-memory <size>', "the cache's memory budget, e.g. 512Mi").argParser(size),
    new Option('--cache-disk <path>', "a directory for the cache's disk tier"),
    new Option('--cache-disk-size <size>', 'the most that the cache keeps there')
      .argParser(size)
      .default(10 * 2 ** 30, '10Gi'),
    new Option('--memory <size>', "what all workers and the cache may use; default: the cgroup's limit").argParser(
      size,
    ),
    new Option('--otlp <url>', 'the OTLP collector, e.g. http://localhost:4318; port 4317 is gRPC'),
    new Option('--workers <n>', 'processes that serve traffic').argParser(wholeNumber(1, 256)).default(1),
    new Option('--access-log <on|off>', 'a JSON line for each request, on standard output')
      .choices(['on', 'off'])
      .default('on'),
    new Option('--filter <path>', 'a filter module to load; may be repeated').argParser(
      (path, paths: string[] = []) => [...paths, path],
    ),
    new Option('--trusted-proxies <n>', 'proxies in front whose X-Forwarded-For counts')
      .argParser(wholeNumber(0, 16))
      .default(0),
    new Option(
      '--trusted-headers <names>',
      'further headers that those proxies write themselves, with commas between',
    ).argParser(headerNames),
    new Option('--proxy-protocol', 'require a PROXY protocol header on every connection'),
    new Option('--merge-slashes <on|off>', "off: backends get a path's doubled slashes")
      .choices(['on', 'off'])
      .default('on'),
    new Option('--limit <name=value>', 'change a limit, e.g. idleTimeout=15m; may be repeated').argParser(limit),
    new Option('--warm-up <duration>', 'the longest that a new process exercises itself before it is ready')
      .argParser(duration)
      .default(2500, '2500ms'),
    new Option('--shutdown-delay <duration>', 'how long to go on serving after SIGTERM')
      .argParser(duration)
      .default(0, '0s'),
    new Option('--shutdown-grace <duration>', 'how long requests in flight then get to finish')
      .argParser(duration)
      .default(30_000, '30s'),
  ];
  for (const option of options)
    command.addOption(option.env(`HOPGATE_${option.name().toUpperCase().replaceAll('-', '_')}`));
  // Commander turns a flag on if its variable is set to anything, even `false`.
  command.hook('preAction', () => {
    if (command.getOptionValueSource('proxyProtocol') !== 'env') return;
    command.setOptionValue('proxyProtocol', isOn('HOPGATE_PROXY_PROTOCOL', process.env.HOPGATE_PROXY_PROTOCOL ?? ''));
  });
}

async function startPlane(options: ServeOptions): Promise<DataPlane> {
  const { bind, redis, cacheRedis, otlp, trustedProxies, trustedHeaders, proxyProtocol, workers } = options;
  const edge = { trustedProxies, trustedHeaders, proxyProtocol, mergeSlashes: options.mergeSlashes === 'on' };
  const { cgroupLimit, divideBudget } = await import('../gateway/services/memory/budget.ts');
  const { randomTicketSecret } = await import('../gateway/server/listen/tickets.ts');
  const budget = divideBudget(options, cgroupLimit(), getHeapStatistics().heap_size_limit);
  if (budget.warning !== undefined) console.error(`warning: ${budget.warning}`);
  const settings: DataPlaneOptions = {
    bind,
    redis,
    cacheRedis,
    cacheMemory: budget.cache,
    cacheDisk: options.cacheDisk ? { path: absolute(options.cacheDisk), size: options.cacheDiskSize } : undefined,
    memory: budget.share,
    otlp,
    accessLog: options.accessLog === 'on',
    edge,
    limits: options.limit,
    tickets: options.tickets ?? randomTicketSecret(),
    filterPaths: options.filter ?? [],
  };
  if (workers === 1) return (await import('../gateway/process/data-plane.ts')).startDataPlane(settings);
  return (await import('../gateway/process/workers/primary.ts')).Workers.start(settings, workers);
}

/** Resolves at the first signal. Ctrl-C after that ends the process at once. */
function stopSignal(): Promise<NodeJS.Signals> {
  let asked = false;
  return new Promise((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      if (asked && signal === 'SIGINT') process.exit(130);
      resolve(signal);
      // npm forwards a Ctrl-C that the terminal has also sent, so a second signal this soon is the same key press.
      setTimeout(() => {
        asked = true;
      }, 500).unref();
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}

type Plane = Pick<DataPlane, 'filterNames' | 'usage' | 'load'>;
export type StartSource = (apply: Apply) => ConfigSource | Promise<ConfigSource>;

/** Serves what the source applies until a signal comes, and then ends the process. No port is open during `prepare`. */
export async function serve(
  options: ServeOptions,
  prepare: (plane: Plane) => StartSource | Promise<StartSource>,
): Promise<never> {
  const stopping = stopSignal();
  const starting = Promise.all([startPlane(options), import('../gateway/process/admin/server.ts')]).then(
    async ([plane, { startAdmin }]) => ({ plane, startAdmin, startSource: await prepare(plane) }),
  );
  // There is nothing to drain yet, and a worker may never finish starting.
  const { plane, startAdmin, startSource } =
    (await Promise.race([starting, stopping.then(() => undefined)])) ?? process.exit(0);
  let served: GatewayConfig[] = [];
  let warm = false;
  let leaving = false;
  const target = {
    healthy: () => !warm || leaving || plane.available(),
    ready: () => warm && !leaving && plane.available(),
    configs: () => served,
    metrics: () => plane.metrics(),
    purge: plane.purge.bind(plane),
    usage: plane.usage.bind(plane),
    status: plane.status.bind(plane),
  };
  await startAdmin(options.admin.host, options.admin.port, target, {
    localOnly: options.adminLocalOnly,
    redis: options.redis,
    token: process.env.HOPGATE_ADMIN_TOKEN,
  });
  const following = startSource(async (configs) => {
    await plane.apply(configs);
    // The listeners are open during the warm-up, so the admin routes must know the config by then.
    served = configs;
    if (!warm && options.warmUp > 0) await plane.warmUp(options.warmUp);
    warm = true;
  });
  const source = await Promise.race([following, stopping.then(() => undefined)]);

  const signal = await stopping;
  leaving = true;
  // Load balancers learn late that a pod is going, and send it new connections meanwhile.
  if (signal === 'SIGTERM') await sleep(options.shutdownDelay);
  const cut = await plane.close(options.shutdownGrace);
  const { log } = await import('../gateway/services/log.ts');
  if (cut > 0) log.warn({ cut }, 'Requests and streams outlasted the shutdown grace, and were cut');
  await source?.stop(cut);
  process.exit(0);
}
