import type { AwsKeys, AwsSigV4 } from '../../../config.ts';
import type { Request } from '../../../engine/request.ts';

async function loadSdk() {
  const [{ SignatureV4 }, { Hash }] = await Promise.all([import('@smithy/signature-v4'), import('@smithy/hash-node')]);
  return { SignatureV4, sha256: Hash.bind(null, 'sha256') };
}

let sdk: ReturnType<typeof loadSdk> | undefined;

export function isAwsHeader(key: string): boolean {
  return key.startsWith('x-amz-');
}

/** Others stay unsigned, as a proxy on the way may change them. */
function isSigned(key: string): boolean {
  return isAwsHeader(key) || key === 'content-type' || key === 'content-md5';
}

/** Adds a signature to the request as it stands. `payload` is its whole body, or unset to leave that unsigned. */
export async function sign(
  request: Request,
  payload: Buffer | undefined,
  { service, region, objectStore }: AwsSigV4,
  credentials: AwsKeys,
): Promise<void> {
  sdk ??= loadSdk();
  const { SignatureV4, sha256 } = await sdk;
  const headers: Record<string, string> = { host: request.authority };
  if (payload === undefined) headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
  for (const [name] of request.headers) {
    const key = name.toLowerCase();
    // The SDK hashes text as UTF-8, and a field holds one character for each byte.
    if (isSigned(key)) headers[key] ??= Buffer.from(request.headers.getAll(key).join(','), 'latin1').toString();
  }
  const query: Record<string, string[]> = Object.create(null);
  for (const [name, value] of new URLSearchParams(request.query)) {
    query[name] ??= [];
    query[name].push(value);
  }

  const signer = new SignatureV4({ service, region, credentials, sha256, uriEscapePath: !objectStore });
  const { method, authority: hostname, path, rawPath = path } = request;
  const signed = await signer.sign({ method, protocol: '', hostname, path: rawPath, query, headers, body: payload });
  for (const name of ['Authorization', 'X-Amz-Date', 'X-Amz-Content-Sha256', 'X-Amz-Security-Token']) {
    const value = signed.headers[name.toLowerCase()];
    request.headers.delete(name);
    if (value !== undefined) request.headers.add(name, value);
  }
}
