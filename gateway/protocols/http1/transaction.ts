import { type BodyStream, discard, EMPTY, isStream, toStream } from '../../engine/body.ts';
import type { Connection } from '../../engine/exchange.ts';
import { type Ending, Exchange } from '../../engine/exchange.ts';
import { causes, Failure, replyToError, shedFailure } from '../../engine/failure.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { Tally } from '../../engine/holding.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause, Response } from '../../engine/response.ts';
import { backendSilent } from '../attempt.ts';
import { clientRequest, unmetExpectation } from '../client-request.ts';
import { httpDate } from '../date.ts';
import { outgoingOf } from '../outgoing.ts';
import { tallyRequest } from '../request-size.ts';
import type { ServerCallbacks } from '../server-callbacks.ts';
import type { Deadline } from '../wire/deadline.ts';
import type { Wire } from '../wire/wire.ts';
import { BodyEncoder, framingLine, statusLine, streamFraming, withFields } from './encode.ts';
import { HalfClose } from './half-close.ts';
import type { Head } from './head.ts';
import { type Framing, type RequestLine, requestLineOf } from './start-line.ts';
import { Upload } from './upload.ts';

const UNREADABLE: RequestLine = { method: '', authority: '', target: '', legacy: false, framing: undefined };

/** `flushing`: all is handed to the socket. `skipping`: the response is over, and the request's body is not. */
type Phase = 'waiting' | 'sending' | 'flushing' | 'skipping' | 'over';

/** What a transaction needs of its connection. */
export interface TransactionOwner {
  readonly wire: Wire;
  readonly callbacks: ServerCallbacks;
  readonly connection: Connection;
  readonly deadline: Deadline;
  readonly draining: boolean;
  next(reusable: boolean, isLast: boolean): void;
  proceed(): void;
}

/** One request and its response on a client's HTTP/1.x connection. */
export class Http1Transaction {
  readonly #server: TransactionOwner;
  readonly #line: RequestLine;
  readonly #request: Request;
  #phase: Phase = 'waiting';
  #reusable = false;
  /** A request with a body does not count, as some clients send an empty line after that. */
  #isLast = false;
  #upload: Upload | undefined;
  /** A WebSocket's bytes from the client; it becomes the upload after a 101. */
  #tunnel: Upload | undefined;
  #sending: BodyStream | undefined;
  #endsByClose = false;
  #halfClose: HalfClose | undefined;

  /** With no `head`, it is there to be refused. Throws a Failure. */
  constructor(server: TransactionOwner, head: Head | undefined) {
    const line = head === undefined ? UNREADABLE : requestLineOf(head);
    const exchange = new Exchange(server.connection, line.legacy ? 'HTTP/1.0' : 'HTTP/1.1');
    this.#server = server;
    this.#line = line;
    this.#request = clientRequest(
      exchange,
      line.method,
      line.authority,
      line.target,
      head?.headers ?? new HeaderList(),
    );
    if (head === undefined) return;
    this.#reusable = !head.close && (!line.legacy || head.keepAlive);
    this.#isLast = !this.#reusable && line.framing === undefined && head.upgrade === undefined;
    this.#request.acceptsTrailers = head.acceptsTrailers;
    if (line.framing === 0) this.#request.body = EMPTY;
    else if (line.framing !== undefined) this.#upload = this.#newUpload(line.framing);
    if (line.legacy) return;
    exchange.inform = this.#inform.bind(this);
    if (head.expect !== undefined) this.#expect(head.expect);
    // Other upgrades are ignored: one to h2c would let later requests past every filter.
    if (head.upgrade === 'websocket' && head.options?.includes('upgrade') && line.method === 'GET' && !line.framing) {
      this.#tunnel = this.#newUpload('close');
      this.#request.tunnel = this.#tunnel.body;
    }
  }

  #newUpload(framing: Framing): Upload {
    return new Upload(this.#server.wire, this.#request.exchange, framing, this.#server.callbacks.limits);
  }

  #expect(expectation: string): void {
    const unmet = unmetExpectation(expectation);
    if (unmet !== undefined) throw unmet;
    if (this.#upload !== undefined) this.#upload.invite = this.#invite.bind(this, this.#upload);
  }

  #invite(upload: Upload): void {
    if (this.#phase !== 'waiting') return;
    upload.invite = undefined;
    this.#inform(100, new HeaderList());
  }

  /** Gives whether it has told the client why, as it does if it `mayTell` and no response has begun. */
  shed(cause: Cause, mayTell: boolean): boolean {
    this.#request.exchange.cutBy = { cause };
    if (!mayTell || this.#phase !== 'waiting') return false;
    this.fail(shedFailure(cause));
    return true;
  }

  get clientAddress(): string {
    return this.#request.exchange.clientAddress;
  }

  tally(tally: Tally): void {
    tallyRequest(this.#request, tally);
    (this.#upload ?? this.#tunnel)?.body.tally(tally);
  }

  get receiving(): boolean {
    return this.#upload !== undefined && !this.#upload.done;
  }

  /** Takes what came of the body with the head, and runs the request. Returns where it stopped. Throws a Failure. */
  start(buffer: Buffer, start: number, end: number): number {
    const stop = this.#upload?.receive(buffer, start, end) ?? start;
    if (this.#upload !== undefined) this.#request.body = this.#upload.body.simplest();
    this.#moved();
    const answer = this.#server.callbacks.handle(this.#request);
    if (answer instanceof Promise) answer.then((response) => this.#respond(response));
    else this.#respond(answer);
    return stop;
  }

  refuse(failure: Failure): void {
    this.#server.callbacks.refused(this.#request);
    this.fail(failure);
  }

  receive(buffer: Buffer, start: number, end: number): number {
    const upload = this.#upload as Upload;
    try {
      const stop = upload.receive(buffer, start, end);
      this.#moved();
      if (upload.done && this.#phase === 'skipping') this.#leave(true);
      return stop;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.fail(error);
      return end;
    }
  }

  #moved(): void {
    const { limits } = this.#server.callbacks;
    const tunnelling = this.#tunnel !== undefined && this.#upload === this.#tunnel;
    this.#server.deadline.set(tunnelling ? limits.tunnelTimeout : limits.idleTimeout);
  }

  #inform(status: number, headers: HeaderList): void {
    const { wire } = this.#server;
    if (this.#phase !== 'waiting' || wire.congested) return;
    wire.write(this.#unsent(`${withFields(statusLine(status), headers)}\r\n`));
  }

  #unsent(head: string): string {
    return this.#halfClose === undefined ? head : this.#halfClose.rest(head);
  }

  #respond(answer: Response): void {
    if (this.#phase !== 'waiting') {
      discard(answer.body);
      return;
    }
    this.#phase = 'sending';
    const server = this.#server;
    const { exchange } = this.#request;
    const response = server.callbacks.finish(this.#request, answer);
    exchange.response = response;
    let head = withFields(this.#unsent(statusLine(response.status)), response.headers);
    if (response.status === 101) {
      this.#openTunnel(head, toStream(response.body));
      return;
    }
    if (!response.headers.has('date')) head += `Date: ${httpDate()}\r\n`;
    const { body, length } = outgoingOf(response, this.#line.method === 'HEAD');
    if (isStream(body)) {
      const framing = this.#line.legacy ? (length ?? 'close') : streamFraming(body, response.headers);
      // A stream may be the echo of an upload that is still going well.
      const uploadIsFine =
        this.#upload?.skippable !== false || (response.status < 300 && this.#upload.invite === undefined);
      server.wire.write(head + framingLine(framing) + this.#lastLines(framing !== 'close' && uploadIsFine));
      this.#stream(body, framing);
      return;
    }
    head += framingLine(length) + this.#lastLines(this.#upload?.skippable !== false);
    server.wire.write(head, body);
    if (body !== undefined && !server.wire.closed) exchange.bytesSent += body.length;
    this.#sent();
  }

  #lastLines(mayReuse: boolean): string {
    this.#reusable &&= mayReuse && !this.#server.draining;
    if (!this.#reusable) return 'Connection: close\r\n\r\n';
    return this.#line.legacy ? 'Connection: keep-alive\r\n\r\n' : '\r\n';
  }

  #openTunnel(head: string, body: BodyStream): void {
    this.#reusable = false;
    this.#upload = this.#tunnel;
    this.#server.wire.write(`${head}Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n`);
    this.#stream(body, 'close');
    this.#server.proceed();
  }

  #stream(body: BodyStream, framing: Framing): void {
    this.#sending = body;
    this.#endsByClose = framing === 'close';
    this.#moved();
    const encoder = new BodyEncoder(this.#server.wire, framing, (count) => {
      this.#request.exchange.bytesSent += count;
      this.#moved();
    });
    encoder.send(body).then(
      (whole) => (whole ? this.#sent() : this.abort('client_aborted')),
      (error) => this.#cut(error),
    );
  }

  #cut(error: unknown): void {
    this.#request.exchange.noteCut(error);
    this.abort('failed');
  }

  #sent(): void {
    if (this.#phase !== 'sending') return;
    this.#phase = 'flushing';
    const { wire } = this.#server;
    if (wire.closed) this.abort('client_aborted');
    else if (!wire.congested) this.onDrain();
  }

  onDrain(): void {
    if (this.#phase !== 'flushing') return;
    this.#phase = 'skipping';
    const upload = this.#upload;
    this.#request.exchange.end('complete');
    upload?.body.cancel();
    this.#tunnel?.body.cancel();
    if (upload === undefined || upload.done) this.#leave(this.#reusable);
    else if (!this.#reusable || !upload.skippable) this.#leave(false);
  }

  #leave(reusable: boolean): void {
    this.#phase = 'over';
    this.#halfClose?.dispose();
    this.#server.next(reusable, this.#isLast);
  }

  /** The request cannot go on: says why if the response has not begun. */
  fail(failure: Failure): void {
    this.#reusable = false;
    const upload = this.#upload;
    if (this.#phase === 'waiting') this.#respond(replyToError(failure));
    else if (this.#phase === 'skipping') this.#leave(false);
    else this.abort('client_aborted');
    // Nothing that follows a fault in the framing may be read as body.
    this.#upload = undefined;
    upload?.body.fail(failure);
  }

  abort(ending: Ending): void {
    if (this.#phase === 'over') return;
    this.#phase = 'over';
    this.#halfClose?.dispose();
    if (this.#endsByClose) this.#server.wire.reset();
    else this.#server.wire.destroy();
    this.#request.exchange.end(ending);
    this.#sending?.cancel();
    const failure = new Failure(causes.cancelled, 'The client left');
    this.#upload?.body.fail(failure);
    this.#tunnel?.body.fail(failure);
  }

  onPeerEnd(): void {
    if (this.#phase === 'over') return;
    if (this.receiving) {
      if (this.#upload === this.#tunnel) this.#upload?.body.end(undefined);
      else if (this.#phase === 'skipping') this.#leave(false);
      else this.abort('client_aborted');
    }
    if (this.#server.wire.closed || this.#phase === 'flushing') return;
    const { exchange } = this.#request;
    this.#halfClose ??= new HalfClose(
      this.#server.wire,
      this.#phase === 'waiting' ? undefined : () => exchange.bytesSent,
    );
  }

  onTimeout(): void {
    const awaitsBackend = !this.receiving && !this.#server.wire.congested && this.#phase !== 'skipping';
    if (awaitsBackend && this.#request.exchange.isTimed) {
      this.#moved();
      return;
    }
    if (this.#phase === 'sending' && awaitsBackend) {
      this.#cut(backendSilent());
      return;
    }
    const message = `Nothing moved for ${this.#server.callbacks.limits.idleTimeout} ms`;
    this.fail(new Failure(this.receiving ? causes.requestTimeout : causes.upstreamTimeout, message));
  }
}
