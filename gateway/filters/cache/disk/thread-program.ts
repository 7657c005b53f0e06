// The program of a disk's thread, which does one job after another and may block.
import {
  closeSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  statfsSync,
  unlinkSync,
  writevSync,
} from 'node:fs';
import { join } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';
import { CHECKSUM_BYTES, DISK_PAGE_BYTES, encodeBlock, isSoundPage } from './format.ts';

export interface ThreadData {
  directory: string;
  /** Pages and blocks pass through here, each job at an `offset` of its own. */
  slab: SharedArrayBuffer;
  /** When the job under way began, by `process.hrtime`, or 0. */
  busySince: BigInt64Array;
}

const { directory, slab, busySince }: ThreadData = workerData;
const shared = Buffer.from(slab);
const pathOf = (file: string): string => join(directory, file);

/** No reader sees it before it is whole. */
function writeWhole(file: string, parts: Buffer[]): void {
  const descriptor = openSync(pathOf(`${file}.tmp`), 'w', 0o600);
  try {
    if (writevSync(descriptor, parts) < parts.reduce((sum, part) => sum + part.length, 0))
      throw new Error('The disk is full');
  } finally {
    closeSync(descriptor);
  }
  renameSync(pathOf(`${file}.tmp`), pathOf(file));
}

const JOBS = {
  readPage(file: string, page: number, offset: number, length: number): void {
    const stored = shared.subarray(offset, offset + length + CHECKSUM_BYTES);
    const descriptor = openSync(pathOf(file), 'r');
    try {
      const count = readSync(descriptor, stored, 0, stored.length, page * (DISK_PAGE_BYTES + CHECKSUM_BYTES));
      if (count < stored.length || !isSoundPage(file, page, stored)) throw new Error(`The file ${file} is damaged`);
    } finally {
      closeSync(descriptor);
    }
  },
  writeBlock(file: string, offset: number, length: number): void {
    writeWhole(file, encodeBlock(file, shared.subarray(offset, offset + length)));
  },
  readText: (file: string): string => readFileSync(pathOf(file), 'utf8'),
  writeText: (file: string, text: string): void => writeWhole(file, [Buffer.from(text)]),
  rename: (from: string, to: string): void => renameSync(pathOf(from), pathOf(to)),
  remove(files: string[]): void {
    for (const file of files) {
      try {
        unlinkSync(pathOf(file));
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (code !== 'ENOENT' && code !== 'ENOTDIR') rmSync(pathOf(file), { force: true, recursive: true });
      }
    }
  },
  space(): { free: number; whole: number } {
    const { bavail, blocks, bsize } = statfsSync(directory);
    return { free: bavail * bsize, whole: blocks * bsize };
  },
};

export type Jobs = typeof JOBS;

/** How long the job took in milliseconds, its value, and its error. Replies come in the order of their jobs. */
export type Reply = [number, unknown, { code: string | undefined; message: string }?];

parentPort?.on('message', ([name, ...args]: [keyof Jobs, ...never[]]) => {
  const began = process.hrtime.bigint();
  Atomics.store(busySince, 0, began);
  const reply: Reply = [0, undefined];
  try {
    reply[1] = (JOBS[name] as (...args: never[]) => unknown)(...args);
  } catch (error) {
    reply[2] = { code: (error as NodeJS.ErrnoException).code, message: (error as Error).message };
  }
  Atomics.store(busySince, 0, 0n);
  reply[0] = Number(process.hrtime.bigint() - began) / 1e6;
  parentPort?.postMessage(reply);
});
