import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import type { RedisAddress } from './url.ts';
import { type Purpose, variableFor } from './variables.ts';

function authorities(purpose: Purpose): Buffer | undefined {
  const { name, value } = variableFor(purpose, 'CA_FILE');
  try {
    return value ? readFileSync(value) : undefined;
  } catch (error) {
    throw new Error(`${name} cannot be read: ${(error as Error).message}`);
  }
}

/**
 * Clusters and sentinels announce addresses, while a managed service's certificate has only the name that its users
 * are given. So a certificate may name either the host that was dialled or a host of the URL.
 */
function identityCheck({ nodes }: RedisAddress, dialled?: string): ConnectionOptions['checkServerIdentity'] {
  return (name, certificate) => {
    const mismatch = checkServerIdentity(dialled ?? name, certificate);
    return mismatch && nodes.every(({ host }) => checkServerIdentity(host, certificate)) ? mismatch : undefined;
  };
}

/** For any server that the URL leads to. */
export function tlsOptions(address: RedisAddress, purpose: Purpose, authority?: string): ConnectionOptions | undefined {
  return address.tls
    ? { ca: authority ?? authorities(purpose), checkServerIdentity: identityCheck(address) }
    : undefined;
}

/** Adds the server name, by which a shared endpoint chooses a certificate. An address cannot be one (RFC 6066, section 3). */
export function tlsOptionsFor(
  host: string,
  address: RedisAddress,
  options: ConnectionOptions | undefined,
): ConnectionOptions | undefined {
  const servername = [host, ...address.nodes.map((node) => node.host)].find((name) => isIP(name) === 0);
  return options && { ...options, servername, checkServerIdentity: identityCheck(address, host) };
}
