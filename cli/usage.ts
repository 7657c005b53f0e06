import { type Command, Option } from 'commander';
import type { LedgerPage } from '../gateway/metering-api/balances.ts';
import type { Balances } from '../gateway/metering-api/index.ts';
import { printable } from '../operator/manifests/diagnostic.ts';
import {
  type ApiOptions,
  addApiOptions,
  type MeteringClient,
  misuse,
  print,
  readPairs,
  table,
  withApi,
} from './metering.ts';
import type { UsageTable } from './usage/columns.ts';
import { size } from './values.ts';

interface UsageOptions extends ApiOptions {
  key?: string;
  reset?: true;
  credit?: number;
  id?: string;
  period?: string;
  json?: true;
  csv?: true;
}

const EXAMPLES = `
Give each entry's value as a client sends it.

Examples:
  hopgate usage shop/download-bytes
  hopgate usage shop/download-bytes tenant=acme --reset
  hopgate usage shop/download-bytes tenant=acme --credit 50Gi --id invoice-1042
  hopgate usage shop/download-bytes --period 2026-12 --csv
  hopgate usage default/llm-tokens api-key=sk-123 --admin 127.0.0.1:9901 --json`;

export function register(program: Command): void {
  const command = program
    .command('usage')
    .description("Show a rate limit's balances or its ledger; refill a bucket, or add credit to it")
    .argument('<namespace/policy>', 'the RateLimitDescriptor')
    .argument('[key=value...]', "the values of the bucket's entries")
    .option('--key <key>', 'the bucket by its key in a listing, in place of values')
    .addOption(new Option('--reset', 'refill the bucket').conflicts(['credit', 'period']))
    .addOption(new Option('--credit <tokens>', 'add credit to the bucket, e.g. 5000 or 50Gi').argParser(size))
    .option('--id <id>', 'with --credit: what it is for; each id is added once')
    .addOption(
      new Option('--period <month|day>', "every bucket's total from the ledger, e.g. 2026-12").conflicts('credit'),
    )
    .option('--json', 'print one JSON object')
    .addOption(new Option('--csv', 'print CSV').conflicts('json'))
    .addHelpText('after', EXAMPLES)
    .action(usage);
  addApiOptions(command);
}

async function usage(id: string, pairs: string[], options: UsageOptions, command: Command): Promise<void> {
  const [, namespace, policy] = /^([a-z0-9-]+)\/([a-z0-9][a-z0-9.-]*)$/.exec(id) ?? [];
  if (!namespace || !policy) return misuse(command, 'name the RateLimitDescriptor as NAMESPACE/POLICY');
  const entries = pairs.length > 0 ? readPairs(pairs, command, 'value') : undefined;
  if (options.key !== undefined && entries) misuse(command, 'give values or --key, not both');
  if ((options.credit === undefined) !== (options.id === undefined)) misuse(command, 'give --credit and --id together');

  const { period } = options;
  const listing = await withApi(options, namespace, (api) =>
    period === undefined ? balances(api, policy, entries, options) : ledger(api, policy, entries, period, options.key),
  );
  const buckets = listing.buckets.map((bucket) => ({ ...bucket, entries: { ...bucket.entries, ...entries } }));
  if (options.json) return console.log(JSON.stringify({ buckets }, undefined, 2));
  const { columnsOf, csv } = await import('./usage/columns.ts');
  const { names, rows } = columnsOf({ ...listing, buckets });
  if (options.csv) await print([csv(names, rows)]);
  else if (rows.length === 0) console.log(period ? `Nothing was charged in ${period}.` : 'Every bucket is full.');
  else console.log(table(names, rows.map(shown)));
}

function shown(row: unknown[]): string[] {
  return row.map((cell) => String(cell ?? (cell === null ? '(missing)' : '?')));
}

async function balances(
  api: MeteringClient,
  policy: string,
  entries: Record<string, string> | undefined,
  { key, reset, credit, id }: UsageOptions,
): Promise<UsageTable> {
  const post = (action: string, more = {}) =>
    api.call<Balances & { added?: boolean }>('POST', ['balances', policy, action], { entries, key, ...more });
  let answer: Awaited<ReturnType<typeof post>>;
  if (credit !== undefined) answer = await post('credit', { amount: credit, id });
  else if (reset) answer = await post('reset');
  else if (entries || key !== undefined) answer = await post('lookup');
  else answer = await api.call('GET', ['balances', policy]);

  const { buckets, failures, added } = answer;
  if (added === false) console.error('Credit with that id was added before, and nothing has changed.');
  // The other pods' answers are still printed, but the exit code is 1.
  for (const failure of failures) console.error(printable(failure));
  if (failures.length > 0) process.exitCode = 1;
  const hasCredit = buckets.some((bucket) => bucket.credit);
  return { buckets, numbers: ['spent', 'limit', 'remaining', ...(hasCredit ? (['credit'] as const) : [])] };
}

/**
 * Nothing is printed until the last page has arrived, so that a failure cannot leave a partial bill that looks
 * complete.
 */
async function ledger(
  api: MeteringClient,
  policy: string,
  entries: Record<string, string> | undefined,
  period: string,
  key: string | undefined,
): Promise<UsageTable> {
  const named = entries && (await api.call<Balances>('POST', ['balances', policy, 'lookup'], { entries }));
  const only = named?.buckets[0]?.key ?? key;
  const found = new Map<string, UsageTable['buckets'][number]>();
  let unserved: string | undefined;
  for await (const page of api.pages<LedgerPage>(['ledgers', policy], { period })) {
    for (const { key, entries, spent } of page.buckets) if (key === (only ?? key)) found.set(key, { entries, spent });
    unserved ??= page.unserved;
  }
  // A mistyped name must not look like a month without charges.
  if (unserved !== undefined && found.size === 0) throw new Error(unserved);
  if (unserved !== undefined) console.error(`warning: ${printable(unserved)}`);
  return { buckets: [...found.keys()].sort().flatMap((key) => found.get(key) ?? []), numbers: ['spent'] };
}
