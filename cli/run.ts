import type { Command } from 'commander';
import type { GatewayConfig } from '../gateway/config.ts';
import type { Uses } from '../gateway/services/redis/uses.ts';
import { addIngressOptions, type IngressFlags, ingressOptions } from './ingress.ts';
import { addServeOptions, type ServeOptions, type StartSource, serve } from './serve.ts';

interface RunOptions extends ServeOptions, IngressFlags {
  file: string[];
}

const EXAMPLES = `
Examples:
  hopgate run -f manifests/
  hopgate run -f gateway.yaml routes.yaml --redis redis://localhost:6379 --otlp http://localhost:4318
  helm template my-app | hopgate run -f - --access-log off`;

export function register(program: Command): void {
  const command = program
    .command('run')
    .description('Serve the Gateways in manifest files, with no cluster, and reload when the files change')
    .requiredOption('-f, --file <path...>', 'files or folders of manifests; - is standard input')
    .addHelpText('after', EXAMPLES)
    .action(run);
  addIngressOptions(command);
  addServeOptions(command, { bind: '127.0.0.1', admin: '127.0.0.1:9901' });
}

function run(options: RunOptions): Promise<void> {
  return serve(options, ({ filterNames }) => readManifests(options, filterNames));
}

async function readManifests(options: RunOptions, filterNames: string[]): Promise<StartSource> {
  const { ManifestSource } = await import('../operator/manifests/reload.ts');
  const source = new ManifestSource(options.file, (line) => console.error(line), filterNames, ingressOptions(options));
  const { replaceConfigs } = await import('../gateway/process/config-stream/update.ts');
  let served = replaceConfigs([], await source.read());
  const { usesOf } = await import('../gateway/services/redis/uses.ts');
  let uses = usesOf(served);
  await requireRedis(options, uses);
  return async (apply) => {
    const announce = async (configs: GatewayConfig[]): Promise<void> => {
      await apply(configs);
      served = configs;
      for (const config of configs) console.error(describe(config, options.bind));
    };
    await announce(served);
    return source.follow(async (configs) => {
      const next = usesOf(configs);
      // Only a first ledger needs Redis checked. Any other edit applies even while Redis is down.
      if (next.ledger !== undefined && uses.ledger === undefined) await requireRedis(options, next);
      await announce(replaceConfigs(served, configs));
      uses = next;
    });
  };
}

async function requireRedis(options: RunOptions, uses: Uses): Promise<void> {
  if (uses.ledger !== undefined && options.redis === undefined)
    throw new Error(`The RateLimitDescriptor ${uses.ledger} has a ledger, which is kept in Redis: give --redis`);
  if (options.redis === undefined && options.cacheRedis === undefined) return;
  const { checkServers } = await import('../gateway/services/redis/check.ts');
  const faults = await checkServers(options, uses);
  const fatal = faults.find((fault) => fault.fatal);
  if (fatal) throw new Error(fatal.message);
  for (const { message } of faults) console.error(`warning: ${message}`);
}

function describe({ name, listeners, routes }: GatewayConfig, bind: string): string {
  const host = bind.includes(':') ? `[${bind}]` : bind;
  const urls = new Set(
    Object.values(listeners).map(({ protocol, port }) => `${protocol.toLowerCase()}://${host}:${port}`),
  );
  const count = Object.keys(routes).length;
  return `Serving ${name} with ${count} ${count === 1 ? 'route' : 'routes'} on ${[...urls].join(', ') || 'no port'}`;
}
