import { type Command, InvalidArgumentError } from 'commander';
import type { ShownAccount } from '../gateway/metering-api/accounts.ts';
import { digestOf, keyIdOf, looksIssued } from '../gateway/services/accounts/key.ts';
import { parseDuration } from '../operator/api/units.ts';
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

const EXAMPLES = `
Examples:
  hopgate account set shop/acme --claim plan=pro
  hopgate account key shop/acme --expires 90d --overlap 1h
  hopgate account list shop --admin 127.0.0.1:9901
  hopgate account export shop > shop.jsonl`;

const repeated = (value: string, values: string[] = []): string[] => [...values, value];

/** Parses a duration, which may be in days, into milliseconds. */
function durationWithDays(text: string): number {
  const value = /^\d{1,5}d$/.test(text) ? Number.parseInt(text, 10) * 86_400_000 : parseDuration(text);
  if (value === undefined) throw new InvalidArgumentError('It must be a duration such as 30s, 12h or 90d.');
  return value;
}

function expiry(text: string): string {
  if (!/^\d{4}-/.test(text)) return new Date(Date.now() + durationWithDays(text)).toISOString();
  return text.includes('T') ? text : `${text}T00:00:00Z`;
}

function split(id: string, command: Command): [namespace: string, name: string] {
  const [, namespace, name] = /^([a-z0-9-]+)\/([^/.][^/]*)$/.exec(id) ?? [];
  return namespace && name ? [namespace, name] : misuse(command, 'name the account as NAMESPACE/NAME');
}

function namespaceIn(word: string, command: Command): string {
  return /^[a-z0-9-]+$/.test(word) ? word : misuse(command, 'name a namespace, such as default');
}

export function register(program: Command): void {
  const account = program
    .command('account')
    .description('Make and change accounts, issue and revoke their keys, and back them up')
    .addHelpText('after', EXAMPLES);
  const add = (usage: string, description: string): Command =>
    addApiOptions(account.command(usage).description(description));

  /** Adds a subcommand that acts on one account and prints what `act` returns. */
  function onAccount<Options>(
    usage: string,
    description: string,
    act: (api: MeteringClient, name: string, options: Options, command: Command) => Promise<string>,
  ): Command {
    const command = add(usage, description);
    return command.action(async (id: string) => {
      const [namespace, name] = split(id, command);
      const options = command.opts<Options & ApiOptions>();
      console.log(await withApi(options, namespace, (api) => act(api, name, options, command)));
    });
  }
  const suspending = (suspended: boolean) => async (api: MeteringClient, name: string) =>
    accountTable([await api.call('PATCH', ['accounts', name], { suspended })]);

  onAccount('set <namespace/name>', 'Make an account, or change its claims. Its name is its claim sub', set)
    .option('--claim <key=value>', 'a claim to set; may be repeated', repeated)
    .option('--remove-claim <key>', 'a claim to remove; may be repeated', repeated);
  onAccount('key <namespace/name>', 'Issue a key, and print only that. It is never shown again', issue)
    .option('--expires <when>', 'a duration such as 90d, a day in UTC, or an RFC 3339 time', expiry)
    .option('--overlap <duration>', "let the account's earlier keys expire after this long", durationWithDays);
  onAccount('revoke <namespace/name> [key]', 'Revoke a key, given as itself or by its id in a listing', revoke).option(
    '--all',
    'revoke every key of the account',
  );
  onAccount('suspend <namespace/name>', "Refuse an account's keys until it is resumed", suspending(true));
  onAccount('resume <namespace/name>', "Take a suspended account's keys again", suspending(false));
  onAccount(
    'delete <namespace/name>',
    'Delete an account and its keys; its credit and ledger stay',
    async (api, name) => {
      await api.call('DELETE', ['accounts', name]);
      return `Deleted ${name}`;
    },
  );
  add('list <namespace[/name]>', "Show a namespace's accounts, or one, with the ids of their keys")
    .option('--json', 'print one JSON object')
    .action(list);
  add('export <namespace>', "Print a backup of a namespace's accounts, balances, credit and ledger").action(
    async (namespace: string, options: ApiOptions, command: Command) => {
      const { backupOf } = await import('./account/backup.ts');
      await withApi(options, namespaceIn(namespace, command), (api) => print(backupOf(api, namespace)));
    },
  );
  add('import <namespace> [file]', 'Restore a backup from a file, or from standard input')
    .option('--replace', 'also overwrite what exists, which can bring back revoked keys and spent credit')
    .action(async (namespace: string, file = '-', options: ApiOptions & { replace?: true }, command: Command) => {
      const { importBackup, readBackup } = await import('./account/backup.ts');
      const batches = await readBackup(file, namespaceIn(namespace, command));
      console.log(await withApi(options, namespace, (api) => importBackup(api, batches, options.replace)));
    });
}

async function set(
  api: MeteringClient,
  name: string,
  { claim = [], removeClaim = [] }: { claim?: string[]; removeClaim?: string[] },
  command: Command,
): Promise<string> {
  const claims = readPairs(claim, command, 'claim');
  const changes = { ...Object.fromEntries(removeClaim.map((key) => [key, null])), ...claims };
  const created = await api.call<ShownAccount>('POST', ['accounts'], { name, claims }).catch((error) => {
    if (error.status !== 409) throw error;
  });
  return accountTable([created ?? (await api.call('PATCH', ['accounts', name], { claims: changes }))]);
}

async function issue(
  api: MeteringClient,
  name: string,
  { expires, overlap }: { expires?: string; overlap?: number },
): Promise<string> {
  const terms = { expiresAt: expires, overlapSeconds: overlap === undefined ? undefined : Math.ceil(overlap / 1000) };
  return (await api.call<{ key: string }>('POST', ['accounts', name, 'keys'], terms)).key;
}

async function revoke(api: MeteringClient, name: string, { all }: { all?: true }, command: Command): Promise<string> {
  const key = command.args[1]?.trim();
  if ((key === undefined) === (all === undefined)) misuse(command, "give a key, a key's id, or --all");
  // A key stays out of the URL, and so out of the API server's audit log.
  const id = key !== undefined && looksIssued(key) ? keyIdOf(digestOf(key)) : key;
  if (id !== undefined && !/^[0-9a-f]{16}$/.test(id)) misuse(command, "that is neither an issued key nor a key's id");
  return accountTable([await api.call('DELETE', ['accounts', name, 'keys', ...(id === undefined ? [] : [id])])]);
}

async function list(id: string, options: ApiOptions & { json?: true }, command: Command): Promise<void> {
  const [namespace, name] = id.includes('/') ? split(id, command) : [namespaceIn(id, command)];
  const accounts: ShownAccount[] = [];
  await withApi(options, namespace, async (api) => {
    if (name !== undefined) accounts.push(await api.call('GET', ['accounts', name]));
    else
      for await (const page of api.pages<{ accounts: ShownAccount[] }>(['accounts'])) accounts.push(...page.accounts);
  });
  if (options.json) console.log(JSON.stringify({ accounts }, undefined, 2));
  else console.log(accounts.length === 0 ? `There are no accounts in ${namespace}.` : accountTable(accounts));
}

function accountTable(accounts: ShownAccount[]): string {
  const rows = accounts.map(({ name, suspended, claims, keys }) => [
    name,
    suspended ? 'suspended' : 'active',
    Object.entries(claims)
      .map((claim) => claim.join('='))
      .join(', ') || '-',
    keys.map(({ id, expiresAt }) => (expiresAt === undefined ? id : `${id} until ${expiresAt}`)).join(', ') || '-',
  ]);
  return table(['name', 'state', 'claims', 'keys'], rows);
}
