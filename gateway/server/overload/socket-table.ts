// What Linux tells of TCP sockets' queues. Elsewhere there is no such table, and the queues are not counted.
import { readFileSync } from 'node:fs';

/** The send queue of a socket with no inode, which is one that was closed. */
const ORPHAN = / [0-9A-F]{2} (?!0{8})([0-9A-F]{8}):[0-9A-F]{8} \S+ \S+ +\d+ +\d+ 0 /g;

function read(name: string): string {
  try {
    return readFileSync(`/proc/self/${name}`, 'latin1');
  } catch {
    return '';
  }
}

/** What closed sockets have yet to send. They can no longer be asked, and this blocks for some 5 µs a socket. */
export function orphanedBytes(table: string = read('net/tcp') + read('net/tcp6')): number {
  let bytes = 0;
  for (const [, unsent = ''] of table.matchAll(ORPHAN)) bytes += Number.parseInt(unsent, 16);
  return bytes;
}

let pageBytes: number | undefined;

/** What all TCP sockets of the machine hold: quick to ask, and a ceiling for ours. */
export function machineSocketBytes(): number {
  const pages = /^TCP:.* mem (\d+)/m.exec(read('net/sockstat'))?.[1];
  if (pages === undefined) return 0;
  const residentPages = (): number => Number(read('statm').split(' ')[1]);
  pageBytes ??= 2 ** Math.round(Math.log2(process.memoryUsage.rss() / residentPages())) || 4096;
  return Number(pages) * pageBytes;
}
