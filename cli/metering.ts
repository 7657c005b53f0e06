// The client of the metering API, for `account` and `usage`.
import { pipeline } from 'node:stream/promises';
import { type Command, Option } from 'commander';
import { ROOT } from '../gateway/metering-api/group.ts';
import { printable } from '../operator/manifests/diagnostic.ts';
import { askAdmin, withCluster } from './remote.ts';

export interface ApiOptions {
  admin?: string;
  context?: string;
  gateway?: string;
}

type Query = Record<string, string | number | undefined>;

/**
 * The metering API for one namespace. `path` is the segments below it. A call that fails rejects with the HTTP
 * `status`.
 */
export interface MeteringClient {
  call<Answer>(method: string, path: string[], body?: object, query?: Query): Promise<Answer>;
  pages<Page>(path: string[], query?: Query): AsyncGenerator<Page>;
}

type Send = <Answer>(method: string, path: string, body?: object) => Promise<Answer>;

export function addApiOptions(command: Command): Command {
  return command
    .addOption(new Option('--admin <host:port>', 'an admin server, in place of the cluster').conflicts('context'))
    .option('--context <name>', 'the kubeconfig context (default: the current one)')
    .option('--gateway <namespace/name>', 'in a cluster whose Gateways use more than one Redis: which');
}

export function withApi<Result>(
  { admin, context, gateway }: ApiOptions,
  namespace: string,
  act: (api: MeteringClient) => Promise<Result>,
): Promise<Result> {
  const through = (send: Send): Promise<Result> => act(apiOver(send, namespace, gateway));
  if (admin !== undefined) return through((method, path, body) => askAdmin(admin, method, path, body));
  return withCluster(context, (client) =>
    through((method, path, body) => client.call<never>(method, path, body).catch(explainRefusal)),
  );
}

function apiOver(send: Send, namespace: string, gateway: string | undefined): MeteringClient {
  const call: MeteringClient['call'] = (method, segments, body, query) => {
    const given = Object.entries({ ...query, gateway }).filter(([, value]) => value !== undefined);
    const search = given.length === 0 ? '' : `?${new URLSearchParams(given as [string, string][])}`;
    return send(
      method,
      `${ROOT}/namespaces/${[namespace, ...segments].map(encodeURIComponent).join('/')}${search}`,
      body,
    );
  };
  async function* pages<Page>(path: string[], query?: Query): AsyncGenerator<Page> {
    let next: string | undefined;
    do {
      const page = await call<Page>('GET', path, undefined, { ...query, continue: next });
      yield page;
      next = (page as { continue?: string }).continue;
    } while (next !== undefined);
  }
  return { call, pages };
}

/** Adds a hint to the API server's error message. */
function explainRefusal(error: Error & { status?: number }): never {
  if (error.status === 403) {
    error.message += "\nThe chart's roles are policy-editor for balances, and account-viewer and account-editor.";
  } else if (
    /could not find the requested resource|page not found|unable to handle|service unavailable/.test(error.message)
  ) {
    error.message = `The cluster does not serve Hopgate's metering API (${error.message}): see \`kubectl describe apiservice v1alpha1.metering.hopgate.io\``;
  }
  throw error;
}

export function misuse(command: Command, message: string): never {
  return command.error(`error: ${message}`, { exitCode: 2 });
}

/** Errors do not quote the argument, as it may be a credential. */
export function readPairs(words: string[], command: Command, what: string): Record<string, string> {
  if (words.some((word) => word.indexOf('=') < 1)) misuse(command, `give each ${what} as KEY=VALUE`);
  const pairs = Object.fromEntries(words.map((word) => word.split(/=(.*)/s, 2)));
  return Object.keys(pairs).length < words.length ? misuse(command, 'give each key once') : pairs;
}

/** Waits for a slow reader, and rejects where the output cannot be written. */
export async function print(texts: Iterable<string> | AsyncIterable<string>): Promise<void> {
  await pipeline(texts, process.stdout, { end: false });
}

export function table(names: string[], rows: string[][]): string {
  const lines = [names.map((name) => name.toUpperCase()), ...rows.map((row) => row.map(printable))];
  const widths = names.map((_, column) => lines.reduce((most, line) => Math.max(most, line[column]?.length ?? 0), 0));
  const pad = (cell: string, column: number): string => cell.padEnd(widths[column] ?? 0);
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}
