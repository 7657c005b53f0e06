// An HTTP/2 client that sends exactly the frames that it is given. Bytes are Latin-1 text.
import { connect } from './raw.ts';
import { eventually } from './wait.ts';

export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const [DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, , PING, GOAWAY, WINDOW_UPDATE, CONTINUATION] =
  Array(10).keys();
export const [END_STREAM, ACK, END_HEADERS, PADDED] = [1, 1, 4, 8];

export function word(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes.toString('latin1');
}

export function frame(type, flags, stream, payload = '') {
  return word(payload.length).slice(1) + String.fromCharCode(type, flags) + word(stream) + payload;
}

export function setting(id, value) {
  return frame(SETTINGS, 0, 0, word(id).slice(2) + word(value));
}

function literal(text) {
  if (text.length < 127) return String.fromCharCode(text.length) + text;
  let [prefix, rest] = ['\x7f', text.length - 127];
  for (; rest > 127; rest >>= 7) prefix += String.fromCharCode((rest & 127) | 128);
  return prefix + String.fromCharCode(rest) + text;
}

/** A header block of literals, which `remember` also puts in the table. */
export function block(fields, { remember = false } = {}) {
  return fields.map(([name, value]) => (remember ? '\x40' : '\x00') + literal(name) + literal(value)).join('');
}

export function pseudo(method = 'GET', path = '/') {
  return Object.entries({ ':method': method, ':scheme': 'http', ':authority': 'a', ':path': path });
}

export function get(id, path = '/', fields = []) {
  return frame(HEADERS, END_HEADERS | END_STREAM, id, block([...pseudo('GET', path), ...fields]));
}

export function post(id, fields = []) {
  return frame(HEADERS, END_HEADERS, id, block([...pseudo('POST'), ...fields]));
}

function parse(text) {
  const bytes = Buffer.from(text, 'latin1');
  const frames = [];
  for (let at = 0; at + 9 <= bytes.length; ) {
    const end = at + 9 + bytes.readUIntBE(at, 3);
    if (end > bytes.length) break;
    const [type, flags, id] = [bytes[at + 3], bytes[at + 4], bytes.readUInt32BE(at + 5)];
    frames.push({ type, flags, id, payload: bytes.subarray(at + 9, end) });
    at = end;
  }
  return frames;
}

/** A connection that has sent its preface, and `greeting`. */
export async function connectFrames(t, port, greeting = frame(SETTINGS, 0, 0)) {
  const peer = await connect(t, port);
  peer.write(PREFACE + greeting);
  const frames = (type, id) =>
    parse(peer.text).filter((one) => one.type === type && (id === undefined || one.id === id));
  const next = (type, id, wanted = () => true) => eventually(() => frames(type, id).find(wanted) ?? false);
  const body = (id) => Buffer.concat(frames(DATA, id).map(({ payload }) => payload)).toString('latin1');
  let pings = 0;
  return Object.assign(peer, {
    frames,
    next,
    body,
    wholeBody: (id) => next(DATA, id, ({ flags }) => flags & END_STREAM).then(() => body(id)),
    resetCode: async (id) => (await next(RST_STREAM, id)).payload.readUInt32BE(),
    /** The code and the reason of a GOAWAY with an error. */
    async failure() {
      const { payload } = await next(GOAWAY, 0, (one) => one.payload.readUInt32BE(4) !== 0);
      return [payload.readUInt32BE(4), payload.toString('latin1', 8)];
    },
    /** Resolves once all that was sent before has been read. */
    roundTrip() {
      const mark = String(++pings).padStart(8);
      peer.write(frame(PING, 0, 0, mark));
      return next(PING, 0, ({ payload }) => String(payload) === mark);
    },
  });
}
