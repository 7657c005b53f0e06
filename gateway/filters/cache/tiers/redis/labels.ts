import type { Purge, Purgeable } from '../../purge.ts';

// A label is `NAMESPACE \n HOST \n KIND TEXT \n ID`, in a set sorted by its bytes. An object has one for every way that
// a purge can name it, with and without namespace and host, so that each purge is a few ranges and scans nothing else.
// The kinds: `t` a tag; `u` a path and query; `q` the same where the key leaves out part of the query.
// A soft purge gives the id in them a final `~`: any later purge still finds the object.

export const STALE_MARK = '~';

export function labelsOf({ address, tags }: Purgeable, id: string): string[] {
  const url = `${address.queryRule === undefined ? 'u' : 'q'}${address.path}${address.query}`;
  return [address.namespace, ''].flatMap((namespace) => [
    `${namespace}\n${address.host}\n${url}\n${id}`,
    `${namespace}\n\n${url}\n${id}`,
    ...tags.map((tag) => `${namespace}\n\nt${tag}\n${id}`),
  ]);
}

/** Redis does not know which parameters a route's key keeps, so a URL takes every `q` label of its path. */
export function labelPrefixes(purge: Purge): string[] {
  const namespace = purge.namespace ?? '';
  if (purge.kind === 'tag') return [`${namespace}\n\nt${purge.tag}\n`];
  const { path, query } = purge;
  const texts =
    purge.kind === 'prefix'
      ? [`u${path}${query}`, `q${path}${query}`]
      : [`u${path}${query}\n`, `q${path}\n`, `q${path}?`];
  return texts.map((text) => `${namespace}\n${purge.host ?? ''}\n${text}`);
}
