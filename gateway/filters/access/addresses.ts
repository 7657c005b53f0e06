import { LRUCache } from 'lru-cache';
import type { Policies } from '../../config.ts';
import { type Network, parseNetwork } from '../../services/matches/network.ts';

/** The lists of one policy. */
export type PolicyLists = NonNullable<Policies['addresses']>[number];

/** An address as a number. */
interface Address {
  readonly family: 'ipv4' | 'ipv6';
  readonly bits: bigint;
}

/** The networks that have one length, each without its last `shift` bits. */
interface Prefixes {
  readonly shift: bigint;
  readonly members: Set<bigint>;
}

/** A lookup costs one step for each length of prefix in the list, however many networks have that length. */
type Table = Record<Address['family'], Prefixes[]>;

const NO_LISTS: readonly PolicyLists[] = [];

/** Parsing an address costs more than looking it up in a list, and the same clients return. */
const clients = new LRUCache<string, Address>({ max: 4096 });
const tables = new WeakMap<string[], Table>();

function addressOf([address]: Network): Address {
  return {
    family: address.kind(),
    bits: address.toByteArray().reduce((bits, byte) => (bits << 8n) | BigInt(byte), 0n),
  };
}

function clientAt(text: string): Address | undefined {
  const known = clients.get(text);
  if (known !== undefined) return known;
  const network = parseNetwork(text);
  const parsed = network && addressOf(network);
  // A copy, as an address that was cut from X-Forwarded-For would keep the whole head alive.
  if (parsed !== undefined) clients.set(Buffer.from(text).toString(), parsed);
  return parsed;
}

function compile(list: string[]): Table {
  const table: Table = { ipv4: [], ipv6: [] };
  for (const text of list) {
    const network = parseNetwork(text);
    if (network === undefined) throw new Error(`${JSON.stringify(text)} is not an address or a network`);
    const { family, bits } = addressOf(network);
    const shift = BigInt((family === 'ipv4' ? 32 : 128) - network[1]);
    const prefixes = table[family].find((other) => other.shift === shift);
    if (prefixes === undefined) table[family].push({ shift, members: new Set([bits >> shift]) });
    else prefixes.members.add(bits >> shift);
  }
  tables.set(list, table);
  return table;
}

function has(list: string[], { family, bits }: Address): boolean {
  return (tables.get(list) ?? compile(list))[family].some(({ shift, members }) => members.has(bits >> shift));
}

/** The id of the first policy whose lists deny that address. Invalid lists are skipped here: their rules answer 500. */
export function deniedBy(all: readonly PolicyLists[], address: string): string | undefined {
  if (all.length === 0) return undefined;
  const client = clientAt(address);
  const denies = ({ allow, deny, invalid }: PolicyLists): boolean =>
    invalid === undefined &&
    (client === undefined || has(deny, client) || (allow !== undefined && !has(allow, client)));
  return all.find(denies)?.id;
}

/** Those of a listener or of a rule. */
export function listsOf(holder: { policies: Policies } | undefined): readonly PolicyLists[] {
  return holder?.policies.addresses ?? NO_LISTS;
}
