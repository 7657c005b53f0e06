/**
 * An issued key is `hg_` and then, in Base64url, the id of one of its namespace's signers, 24 random bytes, and that
 * signer's HMAC over both. The HMAC alone admits nobody: it lets a pod reject a guessed key without asking Redis.
 */
import { createHmac, hash, randomBytes, timingSafeEqual } from 'node:crypto';

export const ISSUED_KEY_PREFIX = 'hg_';
const SHAPE = /^hg_[\w-]{48}$/;
const SIGNER_ID_LENGTH = 4;
const TAG_LENGTH = 12;
const KEY_ID_LENGTH = 16;

/** Each secret by its id. A namespace has several once a backup from another Redis was imported. */
export type Signers = Record<string, string>;

export function newSigner(): [id: string, secret: string] {
  return [randomBytes(3).toString('base64url'), randomBytes(24).toString('base64url')];
}

function tagOf(start: string, secret: string): string {
  return createHmac('sha256', secret).update(start).digest('base64url').slice(0, TAG_LENGTH);
}

export function newKey(signers: Signers): string {
  const [id, secret] = Object.entries(signers)[0] as [string, string];
  const start = ISSUED_KEY_PREFIX + id + randomBytes(24).toString('base64url');
  return start + tagOf(start, secret);
}

export function looksIssued(key: string): boolean {
  return SHAPE.test(key);
}

/** For a key that `looksIssued`. */
export function isSigned(key: string, signers: Signers): boolean {
  const secret = signers[key.slice(ISSUED_KEY_PREFIX.length, ISSUED_KEY_PREFIX.length + SIGNER_ID_LENGTH)];
  if (secret === undefined) return false;
  return timingSafeEqual(Buffer.from(tagOf(key.slice(0, -TAG_LENGTH), secret)), Buffer.from(key.slice(-TAG_LENGTH)));
}

export function digestOf(key: string): string {
  return hash('sha256', key);
}

/** How listings name a key. */
export function keyIdOf(digest: string): string {
  return digest.slice(0, KEY_ID_LENGTH);
}
