import type { AccessPolicy } from '../../config.ts';
import type { Filter } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';

/** Where the SDKs of Anthropic, Google, Azure and OpenAI send a key. */
const KEY_HEADERS = ['x-api-key', 'x-goog-api-key', 'api-key', 'authorization'];

function keyIn(headers: HeaderList, name: string): string | undefined {
  const value = headers.get(name);
  return name === 'authorization' ? /^bearer +(.+)/i.exec(value ?? '')?.[1] : value || undefined;
}

function gather(headers: HeaderList, own: string, takesTokens: boolean): void {
  const key = [own, ...KEY_HEADERS].map((name) => keyIn(headers, name)).find((found) => found !== undefined);
  if (key === undefined) return;
  // A Bearer value may yet turn out to be a token. If it does not, the policy removes it.
  const isCopy = (name: string): boolean => keyIn(headers, name) === key && !(takesTokens && name === 'authorization');
  for (const name of KEY_HEADERS) if (name !== own && isCopy(name)) headers.delete(name);
  if (keyIn(headers, own) === undefined) headers.set(own, own === 'authorization' ? `Bearer ${key}` : key);
}

/** Moves a caller's key, from wherever its SDK has put it, to the one header that the policy reads and removes. */
export function keyFromAnySdk(access: AccessPolicy | undefined): Filter | undefined {
  const own = access?.apiKeys?.header;
  if (own === undefined) return undefined;
  const takesTokens = access?.jwt !== undefined;
  return (request, next) => {
    gather(request.headers, own, takesTokens);
    if (request.hop.clientHeaders !== undefined) gather(request.hop.clientHeaders, own, takesTokens);
    return next(request);
  };
}
