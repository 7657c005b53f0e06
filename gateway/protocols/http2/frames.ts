// RFC 9113 sections 4, 6 and 7.
export const FrameType = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  pushPromise: 5,
  ping: 6,
  goAway: 7,
  windowUpdate: 8,
  continuation: 9,
} as const;

export const Flag = { endStream: 0x1, ack: 0x1, endHeaders: 0x4, padded: 0x8, priority: 0x20 } as const;

export const Setting = {
  headerTableSize: 1,
  enablePush: 2,
  maxConcurrentStreams: 3,
  initialWindowSize: 4,
  maxFrameSize: 5,
  maxHeaderListSize: 6,
} as const;

export const Code = {
  noError: 0,
  protocolError: 1,
  internalError: 2,
  flowControlError: 3,
  streamClosed: 5,
  frameSizeError: 6,
  refusedStream: 7,
  cancel: 8,
  compressionError: 9,
  enhanceYourCalm: 11,
} as const;

export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const FRAME_HEAD_BYTES = 9;
/** The least that every peer takes. We send no more and accept no more. */
export const MAX_PAYLOAD_BYTES = 16_384;
export const DEFAULT_WINDOW = 65_535;
/** Of a window, and of a stream's id. */
export const MAX_31_BITS = 0x7fff_ffff;

/** Ends the connection. The peer reads the message in the GOAWAY. */
export class ConnectionError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export function protocolError(message: string): ConnectionError {
  return new ConnectionError(Code.protocolError, message);
}

/** As Latin-1 text, which is what a wire takes without a buffer being made. */
export function frameHead(length: number, type: number, flags: number, id: number): string {
  // biome-ignore format: a line for each field
  return String.fromCharCode(
    0, length >> 8, length & 0xff,
    type,
    flags,
    id >> 24, (id >> 16) & 0xff, (id >> 8) & 0xff, id & 0xff,
  );
}

export function word(value: number): string {
  return String.fromCharCode(value >>> 24, (value >> 16) & 0xff, (value >> 8) & 0xff, value & 0xff);
}
