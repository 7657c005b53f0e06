// The program of a disk's thread. It does the jobs that are waiting as one batch, and answers them in their order.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { freeNow } from '../../../../services/memory/garbage.ts';
import { Directory } from './directory.ts';
import { Jobs } from './jobs.ts';

const MAX_BATCH = 64;
/** SQLITE_CORRUPT and SQLITE_NOTADB, by their texts: a query's error has no number. */
const DAMAGED = /malformed|not a database/;

export interface ThreadData {
  path: string;
  size: number;
  /** Its jobs change the directory. */
  writes: boolean;
}

/** `discard` is a job for a directory that may not open. `leave` comes last, and gets no answer. */
export type Call = [name: keyof Jobs | 'discard' | 'leave', ...args: unknown[]];
export type Reply = { value?: unknown; error?: { message: string; code: string | undefined; isDamaged: boolean } };

const { path, size, writes }: ThreadData = workerData;
const port = parentPort as MessagePort;
const directory = new Directory(path, size);
const jobs = new Jobs(directory, size);

function failure(error: unknown): Reply {
  const { message, code } = error as NodeJS.ErrnoException;
  return { error: { message, code, isDamaged: DAMAGED.test(message) || error instanceof SyntaxError } };
}

/** An error of the index ends the whole transaction, and one of a file only its job. */
function answer([name, ...args]: Call): Reply {
  try {
    return { value: (jobs[name as keyof Jobs] as (...args: unknown[]) => unknown).apply(jobs, args) };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined && writes) throw error;
    return failure(error);
  } finally {
    // This thread makes too little other garbage for V8 to free the blocks that it was sent.
    for (const arg of args) if (arg instanceof Uint8Array) freeNow(arg);
  }
}

function answerAll(batch: Call[]): Reply[] {
  const at = batch.findIndex(([name]) => name === 'discard');
  if (at !== -1) return [...answerAll(batch.slice(0, at)), discard(), ...answerAll(batch.slice(at + 1))];
  if (batch.length === 0) return [];
  try {
    directory.open();
    return writes ? directory.transaction(() => batch.map(answer)) : batch.map(answer);
  } catch (error) {
    return batch.map(() => failure(error));
  }
}

function discard(): Reply {
  try {
    directory.discard();
    return {};
  } catch (error) {
    return failure(error);
  }
}

port.on('message', (first: Call) => {
  const batch = [first];
  // Reads are answered one by one, as none should wait for a later one.
  while (writes && batch.length < MAX_BATCH) {
    const next = receiveMessageOnPort(port);
    if (next === undefined) break;
    batch.push(next.message);
  }
  if (batch.at(-1)?.[0] === 'leave') return port.close();
  const replies = answerAll(batch);
  port.postMessage(
    replies,
    replies.flatMap(({ value }) => (value instanceof ArrayBuffer ? value : [])),
  );
});
