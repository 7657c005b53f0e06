import type { Command } from 'commander';
import type { GatewayConfig } from '../gateway/config.ts';
import { type Apply, addServeOptions, type ServeOptions, serve } from './serve.ts';

interface RunOptions extends ServeOptions {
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
  addServeOptions(command, { bind: '127.0.0.1', admin: '127.0.0.1:9901' });
}

async function run(options: RunOptions): Promise<void> {
  const { ManifestSource } = await import('../operator/manifests/reload.ts');
  const { loadFilters } = await import('../gateway/filters/extension/index.ts');
  const filterNames = (await loadFilters(options.filter ?? [])).map(({ name }) => name);
  const source = new ManifestSource(options.file, (line) => console.error(line), filterNames);
  const { replaceConfigs } = await import('../gateway/process/config-stream/update.ts');
  let served = replaceConfigs([], await source.read());
  if (options.redis !== undefined || options.cacheRedis !== undefined) await requireRedis(options, served);
  await serve(options, async (apply: Apply) => {
    const announce = async (configs: GatewayConfig[]): Promise<void> => {
      await apply(configs);
      served = configs;
      for (const config of configs) console.error(describe(config, options.bind));
    };
    await announce(served);
    return source.follow((configs) => announce(replaceConfigs(served, configs)));
  });
}

async function requireRedis(options: RunOptions, configs: GatewayConfig[]): Promise<void> {
  const { checkServers } = await import('../gateway/services/redis/check.ts');
  const { isCaching } = await import('../gateway/services/redis/monitor.ts');
  const faults = await checkServers(options, isCaching(configs));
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
