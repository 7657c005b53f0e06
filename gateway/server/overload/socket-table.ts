// What Linux tells of TCP sockets' queues. Elsewhere there is no such table, and the queues are not counted.
import { readFileSync } from 'node:fs';

/** The state, the two queues unless both are empty, and the inode. A listener's "queue" counts connections. */
const ROW = / (?!0A)[0-9A-F]{2} (?!0{8}:0{8})([0-9A-F]{8}):([0-9A-F]{8}) \S+ \S+ +\d+ +\d+ (\d+)/g;

export interface SocketTable {
  /** By inode, for the sockets that have anything queued. */
  readonly queues: Map<number, { unsent: number; unread: number }>;
  /** What closed sockets have yet to send. Those not yet accepted have no inode either, but no pod is charged for their bytes. */
  readonly orphaned: number;
}

function read(name: string): string | undefined {
  try {
    return readFileSync(`/proc/self/${name}`, 'latin1');
  } catch {
    return undefined;
  }
}

export function parseSocketTable(text: string): SocketTable {
  const queues: SocketTable['queues'] = new Map();
  let orphaned = 0;
  for (const [, tx = '', rx = '', inode] of text.matchAll(ROW)) {
    const [unsent, unread] = [Number.parseInt(tx, 16), Number.parseInt(rx, 16)];
    if (inode === '0') orphaned += unsent;
    else queues.set(Number(inode), { unsent, unread });
  }
  return { queues, orphaned };
}

/** It blocks for some 3 ms and 2 µs a socket. Read in the background, each of its pages would wait for a busy event loop. */
export function readSocketTable(): SocketTable {
  return parseSocketTable(`${read('net/tcp') ?? ''}${read('net/tcp6') ?? ''}`);
}

let pageBytes: number | undefined;

/** What all TCP sockets of the machine hold: quick to ask, and a ceiling for ours. Undefined where there is no table. */
export function machineSocketBytes(): number | undefined {
  const pages = /^TCP:.* mem (\d+)/m.exec(read('net/sockstat') ?? '')?.[1];
  if (pages === undefined) return undefined;
  const residentPages = (): number => Number(read('statm')?.split(' ')[1]);
  pageBytes ??= 2 ** Math.round(Math.log2(process.memoryUsage.rss() / residentPages())) || 4096;
  return Number(pages) * pageBytes;
}
