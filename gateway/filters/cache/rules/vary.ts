import { createHash } from 'node:crypto';
import { type HeaderList, intern, tokenList } from '../../../engine/headers.ts';
import { isCredentialHeader } from './credentials.ts';
import { listMembers } from './list.ts';

/** Lists of weighted, case-insensitive members, in which order means nothing (RFC 9110 section 12.5). */
const WEIGHTED = new Set(['accept-encoding', 'accept-language', 'accept-charset']);
/** Not lists: a comma or a space in them is data. */
const OPAQUE = new Set(['cookie', 'authorization', 'user-agent', 'referer', 'origin']);
const NO_NAMES: readonly string[] = [];
export const MAX_VARY_NAMES = 32;
const MAX_PLAIN_LENGTH = 128;
const MAX_REMEMBERED = 512;
/** A longer value is compared as it is: sorting a client's 64 KiB for each stored variant would stall the process. */
const MAX_PARSED_LENGTH = 1024;

/** Clients send few distinct lists, so that most hits find theirs here. */
const normalLists = new Map<string, string>();

/** By default nginx compresses for the clients that accept it, and does not say so in Vary. */
export function varyNames(headers: HeaderList): string[] {
  const implied = headers.has('content-encoding') ? ['accept-encoding'] : [];
  return [...new Set([...tokenList(headers.get('vary')), ...implied])].sort();
}

function preferences(value: string): { name: string; weight: number }[] {
  const members = tokenList(value).map((member) => {
    const [name = '', ...parameters] = member.split(';').map((part) => part.trim());
    const weight = parameters.length === 1 && /^q=[01](\.\d{0,3})?$/.test(parameters[0] ?? '');
    return weight ? { name, weight: Number(parameters[0]?.slice(2)) } : { name: member, weight: 1 };
  });
  return members.sort((a, b) => b.weight - a.weight || (a.name < b.name ? -1 : 1));
}

function normalList(value: string): string {
  let normal = normalLists.get(value);
  if (normal !== undefined) return normal;
  normal = preferences(value)
    .map(({ name, weight }) => (weight === 1 ? name : `${name};q=${weight}`))
    .join(',');
  if (value.length > MAX_PLAIN_LENGTH) return normal;
  if (normalLists.size === MAX_REMEMBERED) normalLists.clear();
  normalLists.set(intern(value), intern(normal));
  return normal;
}

function normalValue(name: string, value: string): string {
  if (value.length > MAX_PARSED_LENGTH) return value;
  if (WEIGHTED.has(name)) return normalList(value);
  if (OPAQUE.has(name) || value.includes('"') || !value.includes(',')) return value;
  return listMembers(value).join(',');
}

/** Equal for two requests that match in those headers (RFC 9111 section 4.1). It never shows a credential. */
export function variantOf(names: readonly string[], headers: HeaderList): string {
  let variant = '';
  for (const name of names) {
    const value = headers.get(name);
    if (value === undefined) variant += `${name}\n`;
    else {
      const normal = normalValue(name, value);
      const isPlain = normal.length <= MAX_PLAIN_LENGTH && !isCredentialHeader(name, value);
      variant += isPlain ? `${name}=${normal}\n` : `${name}#${createHash('sha256').update(normal).digest('base64')}\n`;
    }
  }
  return variant;
}

/** What choosing among the responses of one key needs to know of each. */
export interface Variant {
  readonly vary: readonly string[];
  readonly variant: string;
  readonly notFor: readonly string[] | undefined;
  readonly headers: HeaderList;
}

/** Whether it is in the language that the request puts above all others. The origin has it, so it would choose it. */
function isFirstLanguage(stored: HeaderList, accepted: string): boolean {
  const [first, second] = preferences(accepted);
  const language = stored.get('content-language')?.toLowerCase();
  return first !== undefined && first.name === language && first.weight > (second?.weight ?? 0);
}

/** Whether it is compressed in a way that the request accepts, whatever else that accepts. */
function isAcceptedCoding(stored: HeaderList, accepted: string): boolean {
  const coding = stored.get('content-encoding')?.toLowerCase();
  if (coding === undefined || coding === 'identity' || coding.includes(',')) return false;
  // Some backends mean more by the header than they encode, as with a shared dictionary.
  if (coding === 'dcb' || coding === 'dcz') return false;
  const members = preferences(accepted);
  const member = members.findLast(({ name }) => name === coding) ?? members.find(({ name }) => name === '*');
  return (member?.weight ?? 0) > 0;
}

const NEGOTIATED = new Map([
  ['accept-language', isFirstLanguage],
  ['accept-encoding', isAcceptedCoding],
]);

/** Whether a response that was stored for other languages or codings is as good as any for this request. */
function isGoodEnough({ vary, variant, headers: stored }: Variant, headers: HeaderList): boolean {
  if (!vary.some((name) => NEGOTIATED.has(name))) return false;
  const lines = variant.split('\n');
  return vary.every((name, at) => {
    if (variantOf([name], headers) === `${lines[at]}\n`) return true;
    const accepted = headers.get(name) ?? '';
    return accepted.length <= MAX_PARSED_LENGTH && (NEGOTIATED.get(name)?.(stored, accepted) ?? false);
  });
}

/**
 * Some origins name a header in Vary only when they are sent it, as S3 does with Origin. These are the names that
 * `siblings` vary on, and that neither a new response's `vary` nor the request for it had.
 */
export function untriedNames(
  siblings: readonly Variant[],
  vary: readonly string[],
  request: HeaderList,
): string[] | undefined {
  const known = new Set(siblings.flatMap((sibling) => [...sibling.vary, ...(sibling.notFor ?? [])]));
  const names = [...known].filter((name) => !vary.includes(name) && !request.has(name));
  return names.length === 0 ? undefined : names.slice(0, MAX_VARY_NAMES);
}

/** Whether the request has a header that the one at `index` ignores, and that is known to matter to the origin. */
function overlooks(entries: readonly Variant[], index: number, headers: HeaderList): boolean {
  const { vary, notFor } = entries[index] as Variant;
  if (notFor?.some((name) => headers.has(name))) return true;
  for (let newer = 0; newer < index; newer++) {
    if (entries[newer]?.vary.some((name) => !vary.includes(name) && headers.has(name))) return true;
  }
  return false;
}

/** The one of `entries`, newest first, that a request with those headers selects (RFC 9111 section 4.1). */
export function select<Stored extends Variant>(entries: readonly Stored[], headers: HeaderList): Stored | undefined {
  let names: readonly string[] = NO_NAMES;
  let variant = '';
  for (let index = 0; index < entries.length; index++) {
    const entry = entries[index] as Stored;
    if (!sameNames(entry.vary, names)) {
      names = entry.vary;
      variant = variantOf(names, headers);
    }
    if (entry.variant === variant && !overlooks(entries, index, headers)) return entry;
  }
  return entries.find((entry, index) => isGoodEnough(entry, headers) && !overlooks(entries, index, headers));
}

function sameNames(a: readonly string[], b: readonly string[]): boolean {
  return a.length === b.length && a.every((name, i) => name === b[i]);
}
