const SLOTS = 512;
const MAX_BYTES = 32;
const BACKSLASH = 0x5c;

const texts: string[] = new Array(SLOTS).fill('');

/**
 * A short key or value in plain ASCII as a string, or else undefined. Streams repeat a few keys in every event, and a known one
 * costs no call into Node and no new hash.
 */
export function plainKey(chunk: Buffer, from: number, to: number): string | undefined {
  const length = to - from;
  if (length > MAX_BYTES) return undefined;
  let hash = length;
  for (let at = from; at < to; at++) {
    const byte = chunk[at] as number;
    if (byte === BACKSLASH || byte > 0x7f) return undefined;
    hash = (Math.imul(hash, 31) + byte) | 0;
  }
  const slot = (hash ^ (hash >>> 9)) & (SLOTS - 1);
  const known = texts[slot] as string;
  let same = known.length === length;
  for (let i = 0; same && i < length; i++) same = known.charCodeAt(i) === chunk[from + i];
  if (!same) texts[slot] = chunk.toString('latin1', from, to);
  return texts[slot];
}
