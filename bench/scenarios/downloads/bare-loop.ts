// The least that Node can do for a hit from disk: for any request it reads the files of a folder, takes their checksums and writes.
import { close, open, read, readdirSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { checksumsOf, PAGE_BYTES } from '../../../gateway/filters/cache/tiers/disk/block-file.ts';

const [port, folder] = process.argv.slice(2) as [string, string];
const files = readdirSync(folder);
const ID = '0'.repeat(32);
const [openFile, readAt, closeFile] = [promisify(open), promisify(read), promisify(close)];

async function send(socket: Socket): Promise<void> {
  const buffer = Buffer.allocUnsafeSlow(PAGE_BYTES);
  socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${files.length * 4 * PAGE_BYTES}\r\n\r\n`);
  for (const name of files) {
    const descriptor = await openFile(join(folder, name), 'r');
    for (let page = 0; page < 4; page++) {
      await readAt(descriptor, buffer, 0, buffer.length, page * buffer.length);
      checksumsOf(ID, 0, 0, buffer);
      await new Promise((resolve) => socket.write(buffer, resolve));
    }
    await closeFile(descriptor);
  }
}

createServer((socket) => socket.on('error', () => {}).on('data', () => send(socket))).listen(Number(port), '127.0.0.1');
