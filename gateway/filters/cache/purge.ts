import type { PurgeTarget } from '../../config.ts';
import { hostOf, isAuthority } from '../../engine/authority.ts';
import { normalisePath } from '../../engine/path.ts';
import { keyedQuery, type QueryRule } from './rules/query.ts';

/** What a purge finds an entry by. */
export interface Address {
  namespace: string;
  host: string;
  path: string;
  /** The part that counts under `queryRule`. */
  query: string;
  queryRule?: QueryRule | undefined;
}

export interface Purgeable {
  readonly address: Address;
  readonly tags: string[];
}

/**
 * What to remove, or with `soft` to mark stale, as plain data. An unset `namespace` or `host` matches all. Scheme and
 * port play no part: behind a load balancer the gateway sees others than its clients do.
 */
export type Purge = { namespace?: string | undefined; soft?: true | undefined } & (
  | { kind: 'url' | 'prefix'; host?: string | undefined; path: string; query: string }
  | { kind: 'tag'; tag: string }
);

/** A purge with an id, as it is sent to every process and tier. It may arrive more than once. */
export interface Notice {
  id: string;
  purge: Purge;
  /** Set for a purge order in the config, which every new process reads again. A shared tier applies it only once. */
  once?: boolean | undefined;
}

/** A response is not stored if a purge that covers it came during its fetch. This many purges are remembered for that. */
export const MAX_RECENT_PURGES = 10_000;

/** Orders fetches and purges: milliseconds on a clock that never steps, and that all processes of a pod share. */
export function markNow(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

export const EVERYTHING: Purge = { kind: 'prefix', path: '/', query: '' };

const URL_PARTS = /^(?:https?:\/\/([^/?#]+)|(?=\/))([^?#]*)(\?[^#]*)?/i;

/** Throws a RangeError, whose message is for whoever asked, on a target that can name nothing. */
export function parsePurge(target: PurgeTarget, namespace: string | undefined): Purge {
  const { soft } = target;
  if ('tag' in target) {
    if (!/^[^\p{Cc}]+$/u.test(target.tag)) throw new RangeError('A tag cannot be empty or have control characters');
    // Headers hold one character for each byte.
    return { namespace, soft, kind: 'tag', tag: Buffer.from(target.tag).toString('latin1') };
  }
  const [kind, text] = 'url' in target ? (['url', target.url] as const) : (['prefix', target.prefix] as const);
  const [whole, authority, rawPath, query = ''] = URL_PARTS.exec(percentEncode(text)) ?? [];
  const path = normalisePath(rawPath || '/');
  if (whole === undefined || path === undefined || (authority !== undefined && !isAuthority(authority))) {
    throw new RangeError(`${JSON.stringify(text)} is neither an http or https URL nor a path that begins with /`);
  }
  return { namespace, soft, kind, host: authority && hostOf(authority), path, query };
}

/** Escapes what a client would have escaped before it sent the URL. */
function percentEncode(text: string): string {
  return text.replace(/[^\x21-\x7e]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));
}

/** What entries are indexed by. A URL purge knows no route's query rule, so those that have one go by their path alone. */
export function urlLabel({ path, query, queryRule }: Address): string {
  return queryRule === undefined ? `${path}${query}` : `${path} *`;
}

/** The labels of all that a purge of that URL may cover. */
export function urlLabelsOf({ path, query }: { path: string; query: string }): string[] {
  return [path + query, `${path} *`];
}

export function covers(purge: Purge, { address, tags }: Purgeable): boolean {
  if (purge.namespace !== undefined && purge.namespace !== address.namespace) return false;
  if (purge.kind === 'tag') return tags.includes(purge.tag);
  if (purge.host !== undefined && purge.host !== address.host) return false;
  if (purge.kind === 'prefix') return (address.path + address.query).startsWith(purge.path + purge.query);
  return address.path === purge.path && address.query === keyedQuery(purge.query, address.queryRule);
}
