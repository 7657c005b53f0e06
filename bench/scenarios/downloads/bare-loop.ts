// The least that Node can do for a hit from disk: for any request it reads the files of a folder, checks them and writes.
import { close, open, read, readdirSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';

const [port, folder] = process.argv.slice(2) as [string, string];
const files = readdirSync(folder).filter((name) => /\.\d+$/.test(name));
const PAGE = 256 * 1024;
const [openFile, readAt, closeFile] = [promisify(open), promisify(read), promisify(close)];

async function send(socket: Socket): Promise<void> {
  const buffer = Buffer.allocUnsafeSlow(PAGE + 4);
  socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${files.length * 4 * PAGE}\r\n\r\n`);
  for (const name of files) {
    const descriptor = await openFile(join(folder, name), 'r');
    for (let page = 0; page < 4; page++) {
      await readAt(descriptor, buffer, 0, buffer.length, page * buffer.length);
      const bytes = buffer.subarray(0, PAGE);
      if (crc32(bytes, crc32(`${name} ${page}`)) !== buffer.readUInt32BE(PAGE)) throw new Error(`${name} is damaged`);
      await new Promise((resolve) => socket.write(bytes, resolve));
    }
    await closeFile(descriptor);
  }
}

createServer((socket) => socket.on('error', () => {}).on('data', () => send(socket))).listen(Number(port), '127.0.0.1');
