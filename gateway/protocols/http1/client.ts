import type { Socket } from 'node:net';
import { BodyCancelled, type BodyStream, isStream } from '../../engine/body.ts';
import { Failure } from '../../engine/failure.ts';
import type { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import type { Limits } from '../../services/limits.ts';
import { spent } from '../../services/memory/garbage.ts';
import {
  type Attempt,
  backendMalformed,
  backendReset,
  backendSilent,
  clientSilent,
  MAX_INTERIM_RESPONSES,
  passOnInterim,
  responseTimeoutFor,
  type Stage,
  silenceAllowedFor,
} from '../attempt.ts';
import { type BodySource, InboundBody } from '../inbound-body.ts';
import { Deadline } from '../wire/deadline.ts';
import { type Receiver, Wire } from '../wire/wire.ts';
import { BodyDecoder } from './body-decoder.ts';
import { BodyEncoder, requestHead, streamFraming } from './encode.ts';
import { type Head, malformed } from './head.ts';
import { HeadReader } from './head-reader.ts';
import { type Framing, statusLineOf } from './start-line.ts';

const ADVERTISED_TIMEOUT = /timeout=(\d+)/i;

/** Short of the time that the backend says it waits, or a request could cross its close. */
function idleTimeOf(keepAliveParameters: string | undefined, longest: number): number {
  const seconds = keepAliveParameters === undefined ? undefined : ADVERTISED_TIMEOUT.exec(keepAliveParameters)?.[1];
  return seconds === undefined
    ? longest
    : Math.min(longest, Math.max(Number(seconds) * 1000 - 1000, Number(seconds) * 500));
}

export interface Http1ClientOwner {
  /** The longest that a connection waits for another request, in milliseconds. */
  readonly idleTime: number;
  onIdle(client: Http1Client): void;
  onClosed(client: Http1Client): void;
}

/** An HTTP/1.1 connection to a backend, carrying one request at a time. */
export class Http1Client implements Receiver, BodySource {
  /** The `performance.now()` after which it must not be used again. */
  usableUntil = 0;
  readonly #wire: Wire;
  readonly #limits: Limits;
  readonly #owner: Http1ClientOwner;
  readonly #heads: HeadReader;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  readonly #abort = (): void => this.#end(new BodyCancelled(), undefined);
  #attempt: Attempt | undefined;
  #upload: { encoder: BodyEncoder; body: BodyStream } | undefined;
  #decoder: BodyDecoder | undefined;
  #body: InboundBody | undefined;
  #reused = false;
  /** A write that meets a reset takes the error with it, and the read then sees an orderly end. */
  #wasReset = false;
  #heard = false;
  #responded = false;
  /** The reader is behind, so the backend's silence is of our own making. */
  #paused = false;
  #interim = 0;
  /** How long it may wait for another request; 0: it must close. */
  #idleTime = 0;
  /** How long nothing may move while a body is on its way, in either direction. */
  #patience = 0;

  constructor(socket: Socket, limits: Limits, owner: Http1ClientOwner) {
    this.#limits = limits;
    this.#owner = owner;
    this.#heads = new HeadReader(limits, true, 'either');
    this.#wire = new Wire(socket, this);
    this.#wire.start();
  }

  get open(): boolean {
    return !this.#wire.closed;
  }

  send(attempt: Attempt): void {
    const { request } = attempt;
    const { body } = request;
    this.#attempt = attempt;
    this.#heard = this.#responded = this.#paused = false;
    this.#interim = 0;
    this.#patience = isStream(body) ? this.#limits.idleTimeout : silenceAllowedFor(request, this.#limits);
    attempt.abort = this.#abort;
    attempt.holding = this.#wire;
    this.#wire.memory = request.exchange.memory;
    this.#wire.readFor(request.exchange.clientAddress);
    if (isStream(body)) {
      const framing = streamFraming(body, request.headers);
      this.#wire.write(requestHead(request, framing));
      this.#stream(body, framing);
      return;
    }
    this.#wire.write(requestHead(request, body?.length), body);
    this.#deadline.set(responseTimeoutFor(request, this.#limits));
  }

  #stream(body: BodyStream, framing: Framing): void {
    const encoder = new BodyEncoder(this.#wire, framing, () => this.#deadline.set(this.#patience));
    const upload = { encoder, body };
    this.#upload = upload;
    this.#deadline.set(this.#patience);
    // A write that fails settles nothing: the backend may have answered before it closed, and the read will tell.
    encoder.send(body).then(
      (whole) => whole && this.#upload === upload && this.#uploaded(framing),
      (error) => this.#upload === upload && this.#end(error, 'client'),
    );
  }

  #uploaded(framing: Framing): void {
    this.#upload = undefined;
    if (framing === 'close') {
      this.#wire.end();
      return;
    }
    const { request } = this.#attempt as Attempt;
    this.#patience = silenceAllowedFor(request, this.#limits);
    this.#deadline.set(this.#responded ? this.#patience : responseTimeoutFor(request, this.#limits));
  }

  onData(buffer: Buffer, end: number): void {
    const attempt = this.#attempt;
    if (attempt === undefined) {
      this.close();
      return;
    }
    this.#heard = true;
    try {
      if (this.#responded) this.#readBody(buffer, 0, end, undefined);
      else this.#readHead(attempt, buffer, end);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#end(backendMalformed(error.message), 'sent');
    }
  }

  #readHead(attempt: Attempt, buffer: Buffer, end: number): void {
    const { request } = attempt;
    for (let at = 0; at < end; ) {
      const head = this.#heads.read(buffer, at, end);
      if (head === undefined) return;
      at = head.end;
      const { status, legacy, framing } = statusLineOf(head, request.method === 'HEAD');
      if (status < 200 && status !== 101) {
        if (++this.#interim > MAX_INTERIM_RESPONSES) throw malformed('There are too many 1xx responses');
        passOnInterim(request, status, head.headers);
        continue;
      }
      const response = new Response(status, head.headers);
      const reusable = !head.close && (!legacy || head.keepAlive) && framing !== 'close' && status !== 101;
      this.#idleTime = reusable ? idleTimeOf(head.keepAliveParameters, this.#owner.idleTime) : 0;
      this.#begin(response, head, status === 101 ? this.#openTunnel(request, head) : (framing ?? 0), buffer, end);
      return;
    }
  }

  #openTunnel({ tunnel }: Request, head: Head): Framing {
    if (tunnel === undefined || head.upgrade !== 'websocket')
      throw malformed('It switches to a protocol that was not asked for');
    this.#patience = this.#limits.tunnelTimeout;
    this.#stream(tunnel, 'close');
    return 'close';
  }

  #begin(response: Response, head: Head, framing: Framing, buffer: Buffer, end: number): void {
    const at = head.end;
    if (typeof framing === 'number' && framing <= end - at) {
      if (framing > 0) {
        spent(framing);
        response.body = Buffer.allocUnsafe(framing);
        buffer.copy(response.body, 0, at, at + framing);
      }
      this.#attempt?.respond(response);
      this.#complete(at + framing === end);
      return;
    }
    this.#decoder = new BodyDecoder(framing, this.#limits, 'backend', head.bareLf ? 'either' : 'crlf');
    const length = typeof framing === 'number' ? framing : undefined;
    this.#body = new InboundBody(length, this, this.#wire.memory, this.#wire.client);
    this.#readBody(buffer, at, end, response);
  }

  /** `response` is given with the bytes that came with its head, so that a fault in them can still become a 502. */
  #readBody(buffer: Buffer, at: number, end: number, response: Response | undefined): void {
    const decoder = this.#decoder as BodyDecoder;
    const body = this.#body as InboundBody;
    const stop = decoder.decode(buffer, at, end);
    const wantsMore = body.push(decoder.data, true);
    // The reader's own connection may have failed meanwhile, and taken this one with it.
    if (this.#body !== body) return;
    if (decoder.done) body.end(decoder.trailers);
    if (response !== undefined) {
      response.body = body.simplest();
      this.#responded = true;
      this.#attempt?.respond(response);
    }
    if (decoder.done) {
      this.#complete(stop === end);
      return;
    }
    this.#wire.bulk = body.isReadQuickly;
    this.#deadline.set(this.#patience);
    if (wantsMore) return;
    this.#paused = true;
    this.#wire.pause();
  }

  /** `clean`: nothing followed the response. */
  #complete(clean: boolean): void {
    const attempt = this.#attempt;
    const wire = this.#wire;
    this.#attempt = this.#body = this.#decoder = undefined;
    attempt?.done();
    if (!clean || this.#idleTime === 0 || this.#upload !== undefined || wire.closed || wire.flushing) {
      this.close();
      return;
    }
    this.#reused = true;
    this.usableUntil = Math.floor(performance.now() + this.#idleTime);
    this.#deadline.set(this.#idleTime);
    wire.bulk = false;
    wire.resume();
    this.#owner.onIdle(this);
  }

  /** Closes, and tells whoever still waits. With no `stage` the attempt itself asked for this. */
  #end(error: unknown, stage: Stage | undefined): void {
    const attempt = this.#attempt;
    const body = this.#body;
    const upload = this.#upload;
    this.#attempt = this.#body = this.#upload = undefined;
    // A close keeps the port for a minute, and once a pile-up has taken half of them, Linux needs milliseconds to find one.
    if (attempt !== undefined && this.#wire.memory.isShort) this.#wire.reset(true);
    else this.#wire.destroy();
    upload?.encoder.stop();
    body?.fail(error instanceof Error ? error : new BodyCancelled());
    if (stage !== undefined && this.#responded) attempt?.done();
    else if (stage !== undefined) attempt?.fail(error, stage);
    upload?.body.cancel();
  }

  close(): void {
    this.#end(backendReset(this.#wire.tlsFault), this.#reused && !this.#heard ? 'stale' : 'sent');
  }

  #onTimeout(): void {
    if (this.#paused && this.#attempt !== undefined) return;
    const awaitsClient = this.#upload !== undefined && !this.#wire.flushing;
    this.#end(awaitsClient ? clientSilent() : backendSilent(), awaitsClient ? 'client' : 'sent');
  }

  demand(): void {
    if (this.#paused) this.#deadline.set(this.#patience);
    this.#paused = false;
    this.#wire.resume();
  }

  abandon(): void {
    this.close();
  }

  onEnd(): void {
    if (this.#decoder?.framing === 'close' && !this.#wasReset) this.#body?.end(undefined);
    this.close();
  }

  onDrain(): void {}

  onWriteError(): void {
    this.#wasReset = true;
  }

  onClose(): void {
    this.#deadline.dispose();
    this.close();
    this.#owner.onClosed(this);
  }
}
