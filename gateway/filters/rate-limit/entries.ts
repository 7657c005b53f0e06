import ipaddr from 'ipaddr.js';
import type { Operator, RateLimitEntry } from '../../config.ts';
import { hostOf } from '../../engine/authority.ts';
import { claimOf } from '../../engine/identity.ts';
import { cookiesOf, queryParameter } from '../../engine/parameters.ts';
import { compileFormat, compileOperator, type OperatorReader } from '../../services/format/index.ts';
import { type Network, overlap, parseNetwork } from '../../services/matches/network.ts';
import { isSecretName } from '../../services/telemetry/redact.ts';
import { usualCredentials } from './credentials.ts';

type Source = RateLimitEntry['source'];
type Prefixes = { v4Prefix: number; v6Prefix: number };

const CREDENTIAL = /auth|key|token|secret|session|cookie|password/i;
const NAMES_CREDENTIALS = /(?:^|\?)(?:proxy-)?authorization(?:$|\?)/i;
const NAMES_THE_HOST = /(?:^|\?)(?:host|:authority|x-forwarded-host)(?:$|\?)/i;

/** The address itself where the prefix keeps all of it, otherwise `network/length`. */
function networkOf(text: string, { v4Prefix, v6Prefix }: Prefixes): string | undefined {
  if (!ipaddr.isValid(text)) return undefined;
  const bytes = ipaddr.process(text).toByteArray();
  const length = bytes.length === 4 ? v4Prefix : v6Prefix;
  const masked = bytes.map((byte, i) => byte & (0xff00 >> Math.min(8, Math.max(0, length - i * 8))));
  const network = ipaddr.fromByteArray(masked).toString();
  return length === bytes.length * 8 ? network : `${network}/${length}`;
}

function addressReader(prefixes: Prefixes): OperatorReader {
  return ({ exchange: { clientAddress } }) =>
    prefixes.v4Prefix === 32 && !clientAddress.includes(':') ? clientAddress : networkOf(clientAddress, prefixes);
}

/**
 * Hosts and Authorization schemes are normalised, or a client could get a fresh bucket by changing their case or port.
 */
function compileEntryOperator(operator: Operator): OperatorReader {
  const read = compileOperator(operator);
  const names = operator.name === 'REQ' ? (operator.argument ?? '') : '';
  const [isHost, isCredential] = [NAMES_THE_HOST.test(names), NAMES_CREDENTIALS.test(names)];
  if (!isHost && !isCredential) return read;
  return (request) => {
    const value = read(request);
    if (isHost && value === request.authority) return hostOf(value);
    return isCredential && value !== undefined ? usualCredentials(value) : value;
  };
}

export function compileSource(source: Source): OperatorReader {
  switch (source.type) {
    case 'header':
      return compileEntryOperator({ name: 'REQ', argument: source.name });
    case 'queryParam':
      return (request) => queryParameter(request, source.name);
    case 'cookie':
      return (request) => cookiesOf(request).find(([name]) => name === source.name)?.[1];
    case 'claim':
      return (request) => claimOf(request.exchange.identity, source.name);
    case 'value':
      return () => source.value;
    case 'remoteAddress':
      return addressReader(source);
    case 'format':
      return compileFormat(source.format, compileEntryOperator);
  }
}

function onlyOperator(source: Source): Operator | undefined {
  if (source.type === 'header') return { name: 'REQ', argument: source.name };
  const [part, ...others] = source.type === 'format' ? source.format : [];
  return typeof part === 'object' && others.length === 0 ? part : undefined;
}

/** The value that this source gives where a person writes `written`. */
export function valueFor(source: Source, written: string): string {
  if (source.type === 'remoteAddress') return networkOf(written.split('/')[0] as string, source) ?? written;
  const operators = source.type === 'format' ? source.format.filter((part) => typeof part === 'object') : [];
  const isFromHeaders =
    source.type === 'header' || source.type === 'cookie' || operators.some(({ name }) => name === 'REQ');
  // Header values hold one character for each byte.
  const value = isFromHeaders ? Buffer.from(written).toString('latin1') : written;
  const operator = onlyOperator(source);
  const names = operator?.name === 'REQ' ? (operator.argument ?? '') : '';
  if (NAMES_THE_HOST.test(names)) return hostOf(value);
  return NAMES_CREDENTIALS.test(names) ? usualCredentials(value) : value;
}

/** A test for the values of this source that an override's `written` value means. */
export function compileCondition(source: Source, written: string): (value: string) => boolean {
  const isAddress =
    source.type === 'remoteAddress' || onlyOperator(source)?.name === 'DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT';
  const network = isAddress ? parseNetwork(written) : undefined;
  if (source.type === 'claim') return (value) => value === written;
  if (network === undefined) {
    const accepted = [written, Buffer.from(written).toString('latin1'), valueFor(source, written)];
    return (value) => accepted.includes(value);
  }
  // A bucket has one limit, so an override applies if either network contains the other.
  return (value) => {
    const bucket = networkIn(value);
    return bucket !== undefined && overlap(bucket, network);
  };
}

// A cache of one, as the same value is compared with up to 256 overrides in a row.
let last: { value: string; network: Network | undefined } = { value: '', network: undefined };

function networkIn(value: string): Network | undefined {
  if (value !== last.value) last = { value, network: parseNetwork(value) };
  return last.network;
}

/** The fields of the request's body that it reads. */
export function jsonPathsOf(source: Source): string[] {
  if (source.type !== 'format') return [];
  return source.format.flatMap((part) =>
    typeof part === 'object' && part.name === 'REQ_JSON' ? [part.argument ?? ''] : [],
  );
}

/** Whether the value is likely to be a credential, and so must not be readable in a key. */
export function isSecret(source: Source): boolean {
  if (source.type === 'format') {
    return source.format.some((part) => typeof part !== 'string' && CREDENTIAL.test(part.argument ?? ''));
  }
  return source.type === 'cookie' || ('name' in source && CREDENTIAL.test(source.name));
}

/**
 * As `isSecret`, but by the access log's longer list of names. `isSecret` cannot be widened, as that would change
 * stored keys.
 */
export function mayBeSecret(source: Source): boolean {
  const parts = source.type === 'format' ? source.format : [];
  const names =
    'name' in source ? [source.name] : parts.map((part) => (typeof part === 'string' ? '' : (part.argument ?? '')));
  return (source.type !== 'claim' && names.some((name) => isSecretName(name.toLowerCase()))) || names.includes(':path');
}

/** Names the missing value, for the 400 reply. */
export function describeSource({ key, source }: RateLimitEntry): string {
  if (source.type === 'header' || source.type === 'cookie' || source.type === 'claim')
    return `the ${source.type} ${source.name}`;
  const [path] = jsonPathsOf(source);
  if (path !== undefined) return `the field ${path} in the request's JSON`;
  return source.type === 'queryParam' ? `the query parameter ${source.name}` : `a value for ${key}`;
}
