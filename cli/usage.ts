import { type Command, Option } from 'commander';
import type { BucketUsage, UsageQuery } from '../gateway/config.ts';
import { askAdmin } from './remote.ts';

interface UsageOptions {
  key?: string;
  reset?: boolean;
  json?: boolean;
  admin?: string;
  context?: string;
}

/** `pod` is set where a cluster's pods each have their own buckets. */
export type ShownBucket = BucketUsage & { pod?: string };

const EXAMPLES = `
Give each entry's value as a client sends it. Without --admin, the question goes through the cluster, and needs the right
to get and patch that RateLimitDescriptor.

Examples:
  hopgate usage shop/download-bytes
  hopgate usage shop/download-bytes tenant=acme --reset
  hopgate usage default/llm-tokens api-key=sk-123 --admin 127.0.0.1:9901 --json`;

export function register(program: Command): void {
  program
    .command('usage')
    .description("Show a bucket's balance, or the buckets that have spent most; or refill one")
    .argument('<namespace/policy>', 'the RateLimitDescriptor')
    .argument('[key=value...]', "the values of the bucket's entries")
    .option('--key <key>', 'the bucket by its key in a listing, in place of values')
    .option('--reset', 'refill the bucket')
    .option('--json', 'print one JSON object')
    .addOption(new Option('--admin <host:port>', "a gateway's admin server").conflicts('context'))
    .option('--context <name>', 'the kubeconfig context (default: the current one)')
    .addHelpText('after', EXAMPLES)
    .action(usage);
}

async function usage(policy: string, pairs: string[], options: UsageOptions, command: Command): Promise<void> {
  const refuse = (message: string): never => command.error(`error: ${message}`, { exitCode: 2 });
  const { key, reset, admin, context } = options;
  if (!/^[a-z0-9-]+\/[a-z0-9.-]+$/.test(policy)) refuse('name the RateLimitDescriptor as NAMESPACE/POLICY');
  // The word itself may be a credential, and is not repeated.
  if (pairs.some((pair) => pair.indexOf('=') < 1)) refuse('give each value as KEY=VALUE');
  if (key !== undefined && pairs.length > 0) refuse('give values or --key, not both');
  const entries = Object.fromEntries(
    pairs.map((pair) => [pair.slice(0, pair.indexOf('=')), pair.slice(pair.indexOf('=') + 1)]),
  );
  if (Object.keys(entries).length < pairs.length) refuse('give each key once');

  const query: UsageQuery = { policy, key, reset, ...(pairs.length > 0 && { entries }) };
  const found: ShownBucket[] =
    admin === undefined
      ? await (await import('./usage/cluster.ts')).usageInCluster(context, query)
      : await askAdmin(admin, '/usage', query, 'buckets');
  const buckets = found.map((bucket) => ({ ...bucket, entries: { ...bucket.entries, ...entries } }));
  if (options.json) console.log(JSON.stringify({ buckets }, undefined, 2));
  else console.log((await import('./usage/table.ts')).usageTable(buckets));
}
