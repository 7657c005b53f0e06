import { isIP } from 'node:net';
import { isFieldValue, isToken } from '../../gateway/engine/headers.ts';

/** The request that `explain` is asked about. */
export interface ExplainedRequest {
  method: string;
  /** Each is unset where the URL does not say. */
  scheme: 'http' | 'https' | 'tls' | 'tcp' | undefined;
  port: number | undefined;
  authority: string;
  /** As written: the gateway's own normalisation is part of the answer. */
  target: string;
  headers: [string, string][];
  body: Buffer | undefined;
  clientAddress: string;
  gateway: string | undefined;
  redirected: boolean;
  mergeSlashes: boolean;
}

const URL_PARTS = /^(?:(https?|tls|tcp):\/\/)?((?:\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?)?([/?][^#]*)?(?:#.*)?$/i;
const METHOD = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/i;

/** `-f` takes any number of paths, and so also takes a method and URL that follow it directly. */
export function splitArguments(paths: string[], words: string[]): { files: string[]; request: string[] } {
  const all = [...paths, ...words];
  const beforeUrl = all.at(-2) ?? '';
  const hasMethod = words.length > 1 || (all.length > 2 && (METHOD.test(beforeUrl) || /^[A-Z]+$/.test(beforeUrl)));
  const cut = Math.max(1, Math.min(paths.length, all.length - (hasMethod ? 2 : 1)));
  return { files: all.slice(0, cut), request: all.slice(cut) };
}

/** Returns an error message if the command line is wrong. */
export function readQuestion(
  words: string[],
  options: {
    header?: string[];
    data?: string;
    clientAddress: string;
    gateway?: string;
    redirected?: boolean;
    mergeSlashes?: string;
  },
): ExplainedRequest | string {
  const [url, method = 'GET', ...extra] = [...words].reverse();
  if (url === undefined || METHOD.test(url) || extra.length > 0 || !isToken(method)) {
    return 'give a method and a URL, as in: hopgate explain -f manifests/ GET http://localhost:8080/';
  }
  const [whole, scheme, host, port, target = '/'] = URL_PARTS.exec(url) ?? [];
  const bareWord = !scheme && !port && !url.includes('/');
  if (!whole || bareWord || (scheme && !host) || Number(port) > 65535)
    return `${JSON.stringify(url)} is not an http, https, tls or tcp URL`;
  if (!isIP(options.clientAddress))
    return `--client-address must be an IP address, not ${JSON.stringify(options.clientAddress)}`;

  const headers: ExplainedRequest['headers'] = [];
  let authority = host ?? 'localhost';
  for (const line of options.header ?? []) {
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(0, colon));
    // On the wire a value is bytes.
    const value = Buffer.from(line.slice(colon + 1).trim()).toString('latin1');
    if (!isToken(name) || !isFieldValue(value)) return `-H must be "Name: value", not ${JSON.stringify(line)}`;
    if (name.toLowerCase() === 'host') authority = value;
    else headers.push([name, value]);
  }
  return {
    method: method.toUpperCase(),
    scheme: scheme?.toLowerCase() as ExplainedRequest['scheme'],
    port: port === undefined ? undefined : Number(port),
    authority,
    // A browser would escape these before sending.
    target: `${target.startsWith('?') ? '/' : ''}${target.replace(/[^!-~]+/g, encodeURIComponent)}`,
    headers,
    body: options.data === undefined ? undefined : Buffer.from(options.data),
    clientAddress: options.clientAddress,
    gateway: options.gateway,
    redirected: options.redirected ?? false,
    mergeSlashes: options.mergeSlashes !== 'off',
  };
}
