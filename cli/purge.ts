import { type Command, Option } from 'commander';
import type { PurgeTarget } from '../gateway/config.ts';
import { askAdmin, withCluster } from './remote.ts';

const DEFAULT_ADMIN = '127.0.0.1:9901';

interface PurgeOptions {
  url?: string;
  prefix?: string;
  tag?: string;
  soft?: true;
  admin?: string;
  namespace?: string;
  context?: string;
}

const EXAMPLES = `
URLs are those of the hop that cached the object, which after a redirect is not the one that the client asked for.

Examples:
  hopgate purge --url http://shop.example/products/7
  hopgate purge --prefix http://shop.example/products/ --admin 127.0.0.1:9901
  hopgate purge --tag catalogue -n shop`;

export function register(program: Command): void {
  program
    .command('purge')
    .description('Remove cached objects, on every replica')
    .addOption(new Option('--url <url>', 'this URL, in all its variants').conflicts(['prefix', 'tag']))
    .addOption(new Option('--prefix <url>', 'every URL that starts so').conflicts('tag'))
    .option('--tag <tag>', 'every object with this Cache-Tag or Surrogate-Key')
    .option('--soft', 'mark them stale instead, so that they are revalidated and can still stand in for an error')
    .addOption(
      new Option('--admin <host:port>', `a gateway's admin server (default: ${DEFAULT_ADMIN})`).conflicts('namespace'),
    )
    .option(
      '-n, --namespace <name>',
      "in a cluster: that namespace's routes; needs the right to patch its CachePolicies",
    )
    .option('--context <name>', 'with -n: the kubeconfig context (default: the current one)')
    .addHelpText('after', EXAMPLES)
    .action(async ({ admin, namespace, context, soft, ...wanted }: PurgeOptions, command: Command) => {
      const usage = (message: string): never => command.error(`error: ${message}`, { exitCode: 2 });
      if (Object.keys(wanted).length === 0) usage('one of --url, --prefix and --tag is required');
      if (context !== undefined && namespace === undefined) usage('--context needs -n');
      if (namespace === '') usage('-n needs the name of a namespace');
      const { readPurgeRequest } = await import('../gateway/process/admin/purge-request.ts');
      const target = readPurgeRequest({ ...wanted, soft });
      if (typeof target === 'string') return usage(target);
      if (namespace === undefined) console.log(await purgeByAdmin(admin ?? DEFAULT_ADMIN, target));
      else console.log(await purgeInCluster(namespace, context, target));
    });
}

async function purgeByAdmin(admin: string, target: PurgeTarget): Promise<string> {
  const { removed } = await askAdmin<{ removed: number }>(admin, 'POST', '/cache/purge', target);
  const objects = `${removed} ${removed === 1 ? 'object' : 'objects'}`;
  return target.soft ? `Marked ${objects} stale` : `Purged ${objects}`;
}

function purgeInCluster(namespace: string, context: string | undefined, target: PurgeTarget): Promise<string> {
  return withCluster(context, async (client) => {
    const { orderPurge } = await import('../operator/kube/purge.ts');
    const policy = await orderPurge(client, namespace, target);
    return `Purge recorded on the CachePolicy ${namespace}/${policy}; each gateway pod applies it as it arrives`;
  });
}
