import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { readUpTo, streamFrom } from '../../../engine/body.ts';
import { isLocalAddress, lookupRemoteOnly, prohibited } from '../../../upstream/local-address.ts';

export const MAX_KEY_SET_BYTES = 256 * 1024;
const TIMEOUT_MS = 5000;
const MAX_REDIRECTS = 3;
const REDIRECTS: unknown[] = [301, 302, 303, 307, 308];

export interface KeySetAddress {
  uri: string;
  refuseLocalAddresses?: boolean;
}

export interface Fetched {
  text: string;
  /** Milliseconds, where the issuer states a `max-age`. */
  lifetime: number | undefined;
}

/** Rejects with the reason. It follows a redirect only on the issuer's own host, as another could lead anywhere. */
export async function fetchKeySet({ uri, refuseLocalAddresses }: KeySetAddress, stop: AbortSignal): Promise<Fetched> {
  const deadline = performance.now() + TIMEOUT_MS;
  let url = new URL(uri);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const answer = await fetchOnce(url, refuseLocalAddresses, deadline, stop);
    if (typeof answer !== 'string') return answer;
    const next = new URL(answer, url);
    // The same host and port, which is also true of a move from port 80 to HTTPS.
    if (next.host !== url.host || (next.protocol !== url.protocol && next.protocol !== 'https:')) {
      throw new Error(`The issuer redirected to ${next.origin}, which is not its own host`);
    }
    url = next;
  }
  throw new Error(`The issuer redirected more than ${MAX_REDIRECTS} times`);
}

/** A string is a redirect's Location. */
async function fetchOnce(
  url: URL,
  refuseLocalAddresses: boolean | undefined,
  deadline: number,
  stop: AbortSignal,
): Promise<Fetched | string> {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  // Node skips `lookup` for a literal IP address, so that is checked here.
  if (refuseLocalAddresses && isIP(host) !== 0 && isLocalAddress(host)) throw prohibited();
  const { get } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const request = get(url, {
    agent: false,
    signal: stop,
    lookup: refuseLocalAddresses ? lookupRemoteOnly : undefined,
    headers: { Accept: 'application/jwk-set+json, application/json', 'User-Agent': 'hopgate' },
  });
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise((resolve, reject) => {
      timer = setTimeout(
        () => reject(new Error(`The issuer did not answer within ${TIMEOUT_MS} ms`)),
        Math.max(0, deadline - performance.now()),
      );
      request.on('error', reject).on('response', (response) => read(response).then(resolve, reject));
    });
  } finally {
    clearTimeout(timer);
    request.destroy();
  }
}

async function read(response: IncomingMessage): Promise<Fetched | string> {
  if (REDIRECTS.includes(response.statusCode) && response.headers.location) return response.headers.location;
  if (response.statusCode !== 200) throw new Error(`The issuer answered with status ${response.statusCode}`);
  const body = await readUpTo(streamFrom(response), MAX_KEY_SET_BYTES);
  if (body === undefined) throw new Error(`The key set is longer than ${MAX_KEY_SET_BYTES} bytes`);
  const maxAge = /(?:^|[\s,])max-age=(\d+)/i.exec(response.headers['cache-control'] ?? '')?.[1];
  return { text: new TextDecoder().decode(body), lifetime: maxAge === undefined ? undefined : Number(maxAge) * 1000 };
}
