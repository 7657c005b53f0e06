// The files of the disk tier, all in one directory:
//   ID.head   an object's head as JSON, which a soft purge renames to ID.stale
//   ID.N      block N of its body, in pages that are each followed by a checksum
//   state     the purges that have been carried out here
// A file is written under a name with `.tmp` and then renamed. Nothing is synced: after a power cut, a checksum fails.
import { crc32 } from 'node:zlib';
import type { EntryRecord } from '../entry.ts';

/** Within the path that was given. The version changes with any change to a file's name or form. */
export const DIRECTORY = 'hopgate-v1';
export const STATE_FILE = 'state';
export const DISK_PAGE_BYTES = 256 * 1024;
export const CHECKSUM_BYTES = 4;
/** What a file system allots at a time. */
const SECTOR_BYTES = 4096;

export interface DiskHead {
  id: string;
  /** The SHA-256 of the cache key, which can hold a cookie or an API key. */
  key: string;
  length: number;
  /** Set for a body that is held as blocks. Any other is good only while all of it is there. */
  version?: string | undefined;
  /** Whether Redis was given it too, so that a purge counts it once. */
  shared: boolean;
  tags: string[];
  record: EntryRecord;
}

export function headFile(id: string, stale: boolean): string {
  return `${id}.${stale ? 'stale' : 'head'}`;
}

export function blockFile(id: string, number: number): string {
  return `${id}.${number}`;
}

export function spaceFor(fileBytes: number): number {
  return Math.ceil(fileBytes / SECTOR_BYTES) * SECTOR_BYTES;
}

export function blockFileBytes(length: number): number {
  return length + Math.ceil(length / DISK_PAGE_BYTES) * CHECKSUM_BYTES;
}

/** A checksum begins with the page's place, so that good bytes in the wrong file fail it too. */
function seedOf(file: string, page: number): number {
  return crc32(`${file} ${page}`);
}

/** The contents of a block's file. */
export function encodeBlock(file: string, bytes: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let page = 0; page * DISK_PAGE_BYTES < bytes.length; page++) {
    const part = bytes.subarray(page * DISK_PAGE_BYTES, (page + 1) * DISK_PAGE_BYTES);
    const checksum = Buffer.alloc(CHECKSUM_BYTES);
    checksum.writeUInt32BE(crc32(part, seedOf(file, page)));
    parts.push(part, checksum);
  }
  return parts;
}

/** `stored` is a page with its checksum. */
export function isSoundPage(file: string, page: number, stored: Buffer): boolean {
  const length = stored.length - CHECKSUM_BYTES;
  return crc32(stored.subarray(0, length), seedOf(file, page)) === stored.readUInt32BE(length);
}

/** JSON after a line with its checksum. */
export function encodeJson(value: object): string {
  const json = JSON.stringify(value);
  return `${crc32(json)}\n${json}`;
}

/** Undefined for a damaged file. */
export function decodeJson<Value>(text: string): Value | undefined {
  const lineEnd = text.indexOf('\n');
  const json = text.slice(lineEnd + 1);
  return lineEnd > 0 && json !== '' && text.slice(0, lineEnd) === String(crc32(json)) ? JSON.parse(json) : undefined;
}
