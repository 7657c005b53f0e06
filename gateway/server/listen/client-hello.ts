/** With the headers of its records. A hello with post-quantum key shares has some 2 KiB. */
export const MAX_HELLO_BYTES = 16 * 1024;

const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;
const HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const VERSION_AND_RANDOM = 34;
const SERVER_NAME = 0;
const HOST_NAME = 0;
const NAME = /^[\w.-]{1,255}$/;

export interface ClientHello {
  /** The hello is only looked at, as whoever ends TLS needs all of it. */
  used: 0;
  /** Empty where the client sent none. */
  serverName: string;
}

/** Reads TLS's vectors (RFC 8446 section 3.4), and throws rather than go past its end. */
class Cursor {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get done(): boolean {
    return this.#at === this.#bytes.length;
  }

  take(length: number): Buffer {
    if (this.#at + length > this.#bytes.length) throw new Error('Its ClientHello is not valid');
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  number(size: number): number {
    return this.take(size).readUIntBE(0, size);
  }

  vector(lengthSize: number): Buffer {
    return this.take(this.number(lengthSize));
  }
}

function tooLong(): Error {
  return new Error(`Its ClientHello is longer than ${MAX_HELLO_BYTES} bytes`);
}

/** The body of the first handshake message, which may lie in any number of records (RFC 8446 section 5.1). */
function firstMessage(bytes: Buffer): Buffer | undefined {
  const fragments: Buffer[] = [];
  let gathered = 0;
  let wanted: number | undefined;
  for (let at = 0; wanted === undefined || gathered < wanted; ) {
    if (at < bytes.length && bytes[at] !== HANDSHAKE) throw new Error('It did not begin with a TLS handshake');
    if (at + RECORD_HEADER > bytes.length) return undefined;
    const length = bytes.readUInt16BE(at + 3);
    if (length === 0) throw new Error('Its ClientHello has an empty record');
    at += RECORD_HEADER + length;
    if (at > MAX_HELLO_BYTES) throw tooLong();
    if (at > bytes.length) return undefined;
    fragments.push(bytes.subarray(at - length, at));
    gathered += length;
    if (wanted !== undefined || gathered < MESSAGE_HEADER) continue;
    const header = Buffer.concat(fragments, MESSAGE_HEADER);
    if (header[0] !== CLIENT_HELLO) throw new Error('Its first TLS message is not a ClientHello');
    wanted = MESSAGE_HEADER + header.readUIntBE(1, 3);
    if (wanted > MAX_HELLO_BYTES) throw tooLong();
  }
  return Buffer.concat(fragments, wanted).subarray(MESSAGE_HEADER);
}

/** A second name is refused (RFC 6066 section 3), as the backend might read the other one. */
function serverNameOf(body: Buffer): string {
  const hello = new Cursor(body);
  hello.take(VERSION_AND_RANDOM);
  // The session's id, the cipher suites and the compression methods.
  for (const lengthSize of [1, 2, 1]) hello.vector(lengthSize);
  if (hello.done) return '';
  let found = '';
  for (const extensions = new Cursor(hello.vector(2)); !extensions.done; ) {
    const [type, data] = [extensions.number(2), extensions.vector(2)];
    if (type !== SERVER_NAME) continue;
    for (const names = new Cursor(new Cursor(data).vector(2)); !names.done; ) {
      const [kind, name] = [names.number(1), names.vector(2).toString('latin1')];
      if (kind !== HOST_NAME || found !== '' || !NAME.test(name))
        throw new Error('Its ClientHello does not have one valid server name');
      found = name;
    }
  }
  return found;
}

/** Undefined while more bytes are needed; it throws on anything but a ClientHello of bounded length. */
export function parseClientHello(bytes: Buffer): ClientHello | undefined {
  const body = firstMessage(bytes);
  return body && { used: 0, serverName: serverNameOf(body) };
}

/** As `parseClientHello`, where the name decides no route: one that cannot be read is left to the handshake. */
export function awaitClientHello(bytes: Buffer): ClientHello | undefined {
  const body = firstMessage(bytes);
  try {
    return body && { used: 0, serverName: serverNameOf(body) };
  } catch {
    return { used: 0, serverName: '' };
  }
}
