// The hashes that htpasswd and nginx know. Most are slow on purpose, so only the hashing thread loads this.
import { createHash, hash, timingSafeEqual } from 'node:crypto';
import { createRequire } from 'node:module';
import { compareSync } from 'bcryptjs';
import { verify as verifyShaCrypt } from 'unixcrypt';

const require = createRequire(import.meta.url);
const md5Crypt: (password: string, salt: string) => string = require('apache-md5');
const desCrypt: (password: number[], salt: string) => string = require('unix-crypt-td-js');

const SHA1_BYTES = 20;

function isSame(a: string | Buffer, b: string | Buffer): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));
}

/** `stored` has one of the forms that the translator lets through. */
export function isPassword(password: Buffer, stored: string): boolean {
  if (stored.startsWith('$2')) return compareSync(password.toString(), stored);
  if (/^\$[56]\$/.test(stored)) return verifyShaCrypt(password.toString(), stored);
  if (stored.startsWith('$')) return isSame(md5Crypt(password.toString('latin1'), stored), stored);
  if (stored.startsWith('{PLAIN}')) return isSame(password, stored.slice('{PLAIN}'.length));
  if (!stored.startsWith('{')) return isSame(desCrypt([...password], stored.slice(0, 2)), stored);
  // {SHA} is {SSHA} with no salt.
  const bytes = Buffer.from(stored.slice(stored.indexOf('}') + 1), 'base64');
  const digest = createHash('sha1').update(password).update(bytes.subarray(SHA1_BYTES)).digest();
  return isSame(digest, bytes.subarray(0, SHA1_BYTES));
}
