import { networkInterfaces } from 'node:os';
import { type Command, Option } from 'commander';
import type { GatewayConfig } from '../gateway/config.ts';
import { addServeOptions, type ServeOptions, serve } from './serve.ts';

interface GatewayOptions extends ServeOptions {
  gateway: string;
  operator: string;
  operatorCa: string;
  tokenFile: string;
  workDir: string;
  bootstrapDigest?: string;
}

export function register(program: Command): void {
  const required = (flags: string, description: string, variable: string): Option =>
    new Option(flags, description).env(variable).makeOptionMandatory();
  const command = program
    .command('gateway')
    .description("Serve one Gateway from the operator's config stream (what a Gateway's pods run)")
    .addOption(required('--gateway <namespace/name>', 'the Gateway to serve', 'HOPGATE_GATEWAY'))
    .addOption(required('--operator <url>', "the operator's config API", 'HOPGATE_OPERATOR'))
    .addOption(required('--operator-ca <pem>', "the authority of the operator's certificate", 'HOPGATE_OPERATOR_CA'))
    .addOption(required('--token-file <path>', "the pod's service account token", 'HOPGATE_TOKEN_FILE'))
    .addOption(required('--work-dir <path>', 'a writable folder for filter modules', 'HOPGATE_WORK_DIR'))
    .addOption(new Option('--bootstrap-digest <digest>', 'the settings to expect').env('HOPGATE_BOOTSTRAP_DIGEST'));
  const dualStack = hasIPv6Address();
  addServeOptions(command, { bind: dualStack ? '::' : '0.0.0.0', admin: dualStack ? '[::]:9901' : '0.0.0.0:9901' });
  command.action(serveGateway);
}

async function serveGateway(options: GatewayOptions): Promise<void> {
  const { gateway, operator: url, operatorCa: authority, tokenFile } = options;
  const operator = { gateway, url, authority, tokenFile };
  const { fetchBootstrap, unpackBootstrap } = await import('../gateway/process/config-stream/bootstrap.ts');
  const { ConfigStream } = await import('../gateway/process/config-stream/client.ts');
  const { RedisMonitor } = await import('../gateway/services/redis/monitor.ts');

  // Process 1 of a container ignores SIGTERM unless it has a handler, and there is nothing to drain yet.
  const leave = (): void => process.exit(0);
  process.once('SIGTERM', leave);
  const bootstrap = await fetchBootstrap(operator, options.bootstrapDigest);
  const { filterFiles, variables } = await unpackBootstrap(bootstrap, options.workDir);
  process.off('SIGTERM', leave);
  Object.assign(process.env, variables);

  const provided = {
    redis: options.redis ?? bootstrap.redis,
    cacheRedis: options.cacheRedis ?? bootstrap.cacheRedis,
    tickets: bootstrap.tickets,
    filter: [...(options.filter ?? []), ...filterFiles],
  };
  await serve({ ...options, ...provided, adminLocalOnly: true }, (plane) => (apply) => {
    const monitor = new RedisMonitor(provided, (fault) => stream.reportRedis(fault));
    const configure = (config: GatewayConfig): Promise<void> => {
      monitor.configure([config]);
      return apply([config]);
    };
    const stream = new ConfigStream(operator, configure, plane.usage.bind(plane), plane.load.bind(plane));
    return stream;
  });
}

function hasIPv6Address(): boolean {
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.some((address) => address?.family === 'IPv6' && !address.internal && address.scopeid === 0);
}
