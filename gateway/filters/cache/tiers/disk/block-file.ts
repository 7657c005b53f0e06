// A block's file holds its bytes and nothing else. The index has a checksum for each page of it.
import { createCipheriv, createSecretKey } from 'node:crypto';
import { closeSync, constants, ftruncateSync, openSync, readSync, renameSync, writeFileSync } from 'node:fs';

/** Each page has a checksum, so it is the least that can be read. */
export const PAGE_BYTES = 256 * 1024;

/**
 * A checksum for each page of `bytes`, which begin at `start` in that block of the body `id`. It is AES-GMAC, keyed by the
 * id's random bits. Files are reused, and nobody must be able to make bytes that would pass for those of another body,
 * as anyone could with a CRC. It is also twice as fast as Node's CRC-32.
 */
export function checksumsOf(id: string, number: number, start: number, bytes: Uint8Array): string[] {
  const key = createSecretKey(id.slice(0, 32), 'hex');
  const nonce = Buffer.alloc(12);
  nonce.writeUIntBE(number, 0, 6);
  const sums: string[] = [];
  for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
    nonce.writeUIntBE(start + at, 6, 6);
    const mac = createCipheriv('aes-128-gcm', key, nonce).setAAD(bytes.subarray(at, at + PAGE_BYTES));
    mac.final();
    sums.push(mac.getAuthTag().toString('base64url'));
  }
  return sums;
}

/** False if the file is too short to fill `bytes`. */
export function readBlockFile(path: string, start: number, bytes: Uint8Array): boolean {
  const descriptor = openSync(path, 'r');
  try {
    return readSync(descriptor, bytes, 0, bytes.length, start) === bytes.length;
  } finally {
    closeSync(descriptor);
  }
}

/**
 * `evicted` is a file that is no longer needed, which is renamed and overwritten. To delete it and create another would
 * have the kernel free and allocate all of its pages and extents, and wait for the device where that is told to discard.
 */
export function writeBlockFile(path: string, bytes: Uint8Array, evicted: string | undefined): void {
  try {
    if (evicted !== undefined) renameSync(evicted, path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
  const descriptor = openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
  try {
    writeFileSync(descriptor, bytes);
    ftruncateSync(descriptor, bytes.length);
  } finally {
    closeSync(descriptor);
  }
}
