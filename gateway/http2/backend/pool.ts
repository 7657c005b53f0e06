import http2 from 'node:http2';
import type { Socket } from 'node:net';
import type { Limits } from '../../engine/limits.ts';
import { type Attempt, backendMalformed, type Pool } from '../../upstream/attempt.ts';
import type { Dial } from '../../upstream/dial.ts';
import { Deadline } from '../../wire/deadline.ts';
import { ClientStream, openStream } from './client-stream.ts';
import { REPEATS_ALLOWED } from './headers.ts';

const STREAM_WINDOW = 256 * 1024;
const MAX_STREAMS = 128;
const IDLE_MS = 30_000;
/** Stream ids run out at 2^31. */
const MAX_REQUESTS = 1_000_000;

interface Link {
  readonly session: http2.ClientHttp2Session;
  readonly idle: Deadline;
  open: number;
  served: number;
}

/** HTTP/2 connections to one endpoint: another is opened when all have as many streams as they may. */
export class Http2Pool implements Pool {
  readonly #dial: Dial;
  readonly #limits: Limits;
  readonly #links = new Set<Link>();
  /** Those waiting for the connection that is being opened; bounded by `limits.backendRequests`. */
  #waiting: Set<Attempt> | undefined;
  #closed = false;

  constructor(dial: Dial, limits: Limits) {
    this.#dial = dial;
    this.#limits = limits;
  }

  send(attempt: Attempt): void {
    for (const link of this.#links) {
      const { session } = link;
      if (session.closed || session.destroyed) continue;
      if (link.open < Math.min(MAX_STREAMS, session.remoteSettings.maxConcurrentStreams ?? MAX_STREAMS)) {
        this.#sendOn(link, attempt);
        return;
      }
    }
    const waiting = this.#waiting ?? this.#connect();
    waiting.add(attempt);
    attempt.abort = waiting.delete.bind(waiting, attempt);
  }

  #sendOn(link: Link, attempt: Attempt): void {
    let stream: http2.ClientHttp2Stream;
    try {
      stream = openStream(link.session, attempt.request);
    } catch (error) {
      attempt.fail(error, 'client');
      return;
    }
    link.open++;
    link.idle.clear();
    stream.once('close', () => --link.open === 0 && link.idle.set(this.#closed ? 0 : IDLE_MS));
    new ClientStream(stream, attempt, this.#limits, link.served > 0);
    if (++link.served === MAX_REQUESTS) link.session.close();
  }

  #connect(): Set<Attempt> {
    const waiting = new Set<Attempt>();
    this.#waiting = waiting;
    const resume = (each: (attempt: Attempt) => void): void => {
      this.#waiting = undefined;
      for (const attempt of waiting) each(attempt);
    };
    this.#dial()
      .socket.then((socket) => this.#greet(socket))
      .then(
        () => resume((attempt) => this.send(attempt)),
        (error) => resume((attempt) => attempt.fail(error, 'unsent')),
      );
    return waiting;
  }

  /** No request is sent before the backend's settings have come, so one that does not speak HTTP/2 loses none. */
  #greet(socket: Socket): Promise<void> {
    const limits = this.#limits;
    const session = http2.connect(`${'encrypted' in socket ? 'https' : 'http'}://backend`, {
      ...REPEATS_ALLOWED,
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize: limits.headerBytes },
      maxHeaderListPairs: limits.headerCount + 1,
      maxSendHeaderBlockLength: limits.headerBytes * 2,
      maxSessionMemory: 64,
    });
    const link: Link = { session, idle: new Deadline(() => socket.destroy()), open: 0, served: 0 };
    link.idle.set(limits.connectTimeout);
    return new Promise((resolve, reject) => {
      session.on('error', () => socket.destroy());
      session.once('close', () => {
        link.idle.dispose();
        this.#links.delete(link);
        reject(backendMalformed('It does not speak HTTP/2'));
      });
      session.once('remoteSettings', (settings) => {
        if (session.destroyed || settings.maxConcurrentStreams === 0) return;
        // Room for every stream's window, so that one slow client holds up no other.
        session.setLocalWindowSize(STREAM_WINDOW * MAX_STREAMS);
        link.idle.set(this.#closed ? 0 : IDLE_MS);
        this.#links.add(link);
        resolve();
      });
    });
  }

  close(): void {
    this.#closed = true;
    for (const { session } of this.#links) session.close();
  }
}
