// An HTTP/2 backend that sends exactly the frames that it is given. Bytes are Latin-1 text.
import net from 'node:net';
import { HpackDecoder } from '../../../../gateway/protocols/http2/hpack/decoder.ts';
import {
  ACK,
  block,
  CONTINUATION,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  GOAWAY,
  HEADERS,
  PREFACE,
  RST_STREAM,
  SETTINGS,
  word,
} from '../../../support/frames.ts';
import { listen } from '../../../support/http.ts';

export const [NO_ERROR, INTERNAL_ERROR, REFUSED_STREAM, CANCEL, ENHANCE_YOUR_CALM] = [0, 2, 7, 8, 11];
export const [MAX_CONCURRENT_STREAMS, INITIAL_WINDOW_SIZE, MAX_HEADER_LIST_SIZE] = [3, 4, 6];

/** A header block, in as many frames as it needs. */
export function headers(id, fields, flags = 0) {
  const pieces = block(fields).match(/.{1,16384}/gs) ?? [''];
  const last = (at) => (at === pieces.length - 1 ? END_HEADERS : 0);
  return pieces.map((piece, at) => frame(at ? CONTINUATION : HEADERS, (at ? 0 : flags) | last(at), id, piece)).join('');
}

export const head = (id, fields = [], flags = 0) => headers(id, [[':status', '200'], ...fields], flags);
export const ok = (id, text = 'ok') => head(id) + frame(DATA, END_STREAM, id, text);
export const reset = (id, code) => frame(RST_STREAM, 0, id, word(code));
export const goAway = (lastId, code = NO_ERROR) => frame(GOAWAY, 0, 0, word(lastId) + word(code));
export const cause = (reply) => `${reply.status} ${reply.headers['proxy-status']?.match(/details="(.*?)"/)[1]}`;

/**
 * `onRequest(peer, request)` is called at each request's head, and `request.ended` resolves with its body.
 * `greeting(number)` opens each connection. A peer acknowledges settings until it is made `mute`.
 */
export async function startFrameBackend(t, onRequest, greeting = () => frame(SETTINGS, 0, 0)) {
  const [peers, requests] = [[], []];
  const server = net.createServer({ noDelay: true }, (socket) => {
    const write = (text) => socket.write(text, 'latin1');
    const peer = { socket, write, number: peers.length, frames: [], mute: false };
    const [decoder, streams] = [new HpackDecoder(), new Map()];
    peers.push(peer);
    write(greeting(peer.number));

    function take(type, flags, id, payload) {
      peer.frames.push({ type, flags, id, payload });
      if (type === SETTINGS && !(flags & ACK)) write(frame(SETTINGS, ACK, 0));
      if (type !== HEADERS && type !== DATA) return;
      const fields = {};
      const note = ({ name, value }) => Object.assign(fields, { [name]: value });
      if (type === DATA) streams.get(id).body += payload.toString('latin1');
      else decoder.decode(payload, 0, payload.length, { take: note });
      if (!streams.has(id)) {
        const { promise: ended, resolve: end } = Promise.withResolvers();
        const request = { id, fields, path: fields[':path'], body: '', ended, end };
        streams.set(id, request);
        requests.push(request);
        onRequest(peer, request);
      }
      if (flags & END_STREAM) streams.get(id).end(streams.get(id).body);
    }

    let [held, at] = [Buffer.alloc(0), PREFACE.length];
    socket.on('data', (chunk) => {
      held = Buffer.concat([held, chunk]);
      while (!peer.mute && at + 9 <= held.length && at + 9 + held.readUIntBE(at, 3) <= held.length) {
        const end = at + 9 + held.readUIntBE(at, 3);
        take(held[at + 3], held[at + 4], held.readUInt32BE(at + 5), held.subarray(at + 9, end));
        [held, at] = [held.subarray(end), 0];
      }
    });
  });
  return Object.assign(await listen(t, server), { peers, requests });
}
