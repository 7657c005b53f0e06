// The only file that reaches into Node's sockets. Where a version of Node lacks a piece, callers take the stream API.
import net, { type Socket } from 'node:net';

interface Handle {
  fd?: number;
  reading?: boolean;
  readStart?(): number;
  readStop?(): number;
  useUserBuffer?(buffer: Buffer): void;
}

function handleOf(socket: Socket | net.Server): Handle | undefined {
  return (socket as unknown as { _handle?: Handle | null })._handle ?? undefined;
}

/** The open socket's file descriptor, or -1 where there is none to use, as on Windows. */
export function descriptorOf(socket: Socket | net.Server): number {
  return handleOf(socket)?.fd ?? -1;
}

/** A socket loses its handle as it is destroyed. `destroyed` says the same, but has to visit two more objects. */
export function hasHandle(socket: Socket): boolean {
  return handleOf(socket) !== undefined;
}

const SLOT_NAMES = ['kBuffer', 'kBufferCb', 'kBufferGen'];
let slots: (symbol | undefined)[] | undefined;

/**
 * Gives an open socket the `onread` option, which Node offers only to those who dial: reads land in `buffer`, or in the
 * one that `nextBuffer` returns after a read, with no allocation and no stream.
 * `onRead` returns false to stop reading.
 */
export function readInto<Open extends Socket>(
  socket: Open,
  buffer: Buffer,
  onRead: (this: Open, length: number, buffer: Buffer) => boolean,
  nextBuffer: () => Buffer | undefined,
): boolean {
  const handle = handleOf(socket);
  if (handle?.useUserBuffer === undefined) return false;
  slots ??= SLOT_NAMES.map((name) => Object.getOwnPropertySymbols(socket).find((slot) => slot.description === name));
  const [bufferSlot, callbackSlot, nextSlot] = slots;
  if (!bufferSlot || !callbackSlot || !nextSlot) return false;
  const fields = socket as unknown as Record<symbol, unknown>;
  fields[bufferSlot] = buffer;
  fields[callbackSlot] = onRead;
  fields[nextSlot] = nextBuffer;
  handle.useUserBuffer(buffer);
  return true;
}

interface Latin1Buffer {
  latin1Write(text: string, at: number, length: number): number;
  latin1Slice(start: number, end: number): string;
}

/** What `buffer.write` and `buffer.toString` call, after they have sorted out their many forms of argument. */
export function writeLatin1(buffer: Buffer, text: string, at: number): number {
  return (buffer as unknown as Latin1Buffer).latin1Write(text, at, text.length);
}

export function readLatin1(buffer: Buffer, start: number, end: number): string {
  return (buffer as unknown as Latin1Buffer).latin1Slice(start, end);
}

/** The TCP socket under TLS that we accepted, or a plain socket itself. */
export function plainSocketOf(socket: Socket): Socket | undefined {
  return 'encrypted' in socket ? ((socket as { _parent?: Socket | null })._parent ?? undefined) : socket;
}

/** Closes with a TCP reset, which drops what the kernel has queued. TLS that we dialled cannot, and just closes. */
export function resetSocket(socket: Socket): void {
  const plain = plainSocketOf(socket);
  // libuv refuses a reset while an orderly end is under way, and Node would then never close the socket.
  const isEnding = socket.writableEnded && !socket.writableFinished;
  if (plain && !plain.destroyed && !isEnding) plain.resetAndDestroy();
  socket.destroy();
}

type Bind = (
  host: string,
  port: number,
  family: number,
) => number | { getsockname(into: object): number; close(): void };

/** Whether the port is known to be free. It is only bound, so no client can connect to it and then find it gone. */
export function isFree(host: string, port: number): boolean {
  const handle = (net as { _createServerHandle?: Bind })._createServerHandle?.(host, port, net.isIP(host));
  if (typeof handle !== 'object') return false;
  // libuv keeps back EADDRINUSE until the socket is used.
  const error = handle.getsockname({});
  handle.close();
  return error === 0;
}
