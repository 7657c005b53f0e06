import type { Socket } from 'node:net';
import type { Redis } from 'ioredis';
import { readInto } from '../../../protocols/wire/internals.ts';

const [BULK, ERROR, CR, ZERO] = [0x24, 0x2d, 0x0d, 0x30];
/** No reply to a decision comes near this. */
const MAX_REPLY_BYTES = 1024 * 1024;
/** After these the script has changed nothing, and ioredis knows what to do. */
const NOT_RUN = /^NOSCRIPT|READONLY/;
const READ_BUFFER = Buffer.allocUnsafeSlow(64 * 1024);

interface Pending {
  readonly resolve: (reply: Buffer | Promise<Buffer>) => void;
  readonly reject: (error: Error) => void;
  readonly again: () => Promise<Buffer>;
}

/**
 * Script calls on an ioredis connection, but past its commands, its parser and the socket's stream. A call leaves only
 * while ioredis is owed no reply, so the next replies are these calls', and whatever follows them is its own.
 * A request that shares its call with few others is 10% faster for it.
 */
export class DirectCalls {
  readonly #client: Redis;
  readonly #socket: Socket;
  readonly #pending: Pending[] = [];
  readonly #reads: boolean;
  /** The start of a reply. */
  #held: Buffer | undefined;

  /** For the connection that `client` has just now. */
  constructor(client: Redis) {
    this.#client = client;
    this.#socket = client.stream as Socket;
    const onRead = (length: number): boolean => this.#onData(READ_BUFFER.subarray(0, length));
    this.#reads = readInto(this.#socket, READ_BUFFER, onRead, () => undefined);
    this.#socket.once('close', () => {
      for (const { reject } of this.#pending.splice(0)) reject(new Error('Connection is closed.'));
    });
  }

  get isFree(): boolean {
    const client = this.#client;
    return this.#reads && client.stream === this.#socket && client.commandQueue.length === 0 && this.#socket.writable;
  }

  /** Only while `isFree`. `again` makes the same call through ioredis. */
  send(command: string, again: () => Promise<Buffer>): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      this.#pending.push({ resolve, reject, again });
      this.#socket.write(command);
    });
  }

  #onData(chunk: Buffer): boolean {
    const bytes = this.#held === undefined ? chunk : Buffer.concat([this.#held, chunk]);
    this.#held = undefined;
    let at = 0;
    while (at < bytes.length && this.#pending.length > 0) {
      const end = this.#takeReply(bytes, at);
      if (end === undefined) {
        this.#held = Buffer.from(bytes.subarray(at));
        if ((bytes[at] === BULK || bytes[at] === ERROR) && this.#held.length <= MAX_REPLY_BYTES) return true;
        this.#socket.destroy(new Error('it sent something other than the reply to a script'));
        return false;
      }
      at = end;
    }
    if (at < bytes.length) this.#socket.emit('data', Buffer.from(bytes.subarray(at)));
    return true;
  }

  /** Gives where the reply at `start` ends, if it is whole. */
  #takeReply(bytes: Buffer, start: number): number | undefined {
    let lineEnd = start + 1;
    let length = 0;
    for (; lineEnd < bytes.length && bytes[lineEnd] !== CR; lineEnd++)
      length = length * 10 + (bytes[lineEnd] as number) - ZERO;
    const end = bytes[start] === ERROR ? lineEnd + 2 : lineEnd + length + 4;
    if (end > bytes.length || (bytes[start] !== ERROR && (bytes[start] !== BULK || length < 0))) return undefined;
    const { resolve, reject, again } = this.#pending.shift() as Pending;
    if (bytes[start] === BULK) resolve(Buffer.from(bytes.subarray(lineEnd + 2, end - 2)));
    else {
      const message = bytes.toString('utf8', start + 1, lineEnd);
      if (NOT_RUN.test(message)) resolve(again());
      else reject(new Error(message));
    }
    return end;
  }
}
