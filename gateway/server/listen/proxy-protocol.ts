import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { startsLike } from './peek.ts';

const V1_START = Buffer.from('PROXY ');
const V1_MAX_LENGTH = 107;
const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_LENGTH = 16;
/** Room for the extensions that cloud load balancers add. */
const V2_MAX_LENGTH = 4096;

export interface ProxyHeader {
  used: number;
  /** Unset where the proxy speaks for itself, as in a health check. */
  address: string | undefined;
}

function canonicalV6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

function parseText(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_LENGTH).indexOf('\r\n');
  if (end === -1 && bytes.length < V1_MAX_LENGTH) return undefined;
  const words = bytes.toString('latin1', 0, Math.max(end, 0)).split(' ');
  const [, family, address = ''] = words;
  const used = end + 2;
  if (family === 'UNKNOWN') return { used, address: undefined };
  if (words.length === 6 && family === 'TCP4' && isIPv4(address)) return { used, address };
  if (words.length === 6 && family === 'TCP6' && isIPv6(address)) return { used, address: canonicalV6(address) };
  throw new Error('Its PROXY protocol line is not valid');
}

function parseBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_LENGTH) return undefined;
  const command = bytes.readUInt8(12);
  const family = bytes.readUInt8(13) >> 4;
  const used = V2_FIXED_LENGTH + bytes.readUInt16BE(14);
  if ((command !== 0x20 && command !== 0x21) || used > V2_MAX_LENGTH)
    throw new Error('Its PROXY protocol header is not valid');
  if (bytes.length < used) return undefined;
  if (command === 0x20 || (family !== 1 && family !== 2)) return { used, address: undefined };
  const addresses = bytes.subarray(V2_FIXED_LENGTH, used);
  if (addresses.length < (family === 1 ? 12 : 36))
    throw new Error('Its PROXY protocol header is too short for its addresses');
  if (family === 1) return { used, address: addresses.subarray(0, 4).join('.') };
  return { used, address: canonicalV6(addresses.toString('hex', 0, 16).replace(/.{4}(?!$)/g, '$&:')) };
}

/** HAProxy's PROXY protocol, versions 1 and 2. Undefined while more bytes are needed; it throws on anything else. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (startsLike(bytes, V1_START)) return parseText(bytes);
  if (startsLike(bytes, V2_START)) return parseBinary(bytes);
  throw new Error('It did not begin with a PROXY protocol header');
}
