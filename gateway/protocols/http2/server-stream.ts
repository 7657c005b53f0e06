import { type BodyStream, discard, EMPTY, isStream } from '../../engine/body.ts';
import type { Connection } from '../../engine/exchange.ts';
import { type Ending, Exchange } from '../../engine/exchange.ts';
import { causes, Failure, replyToError, shedFailure } from '../../engine/failure.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { Holder, Tally } from '../../engine/holding.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause, Response } from '../../engine/response.ts';
import { backendSilent } from '../attempt.ts';
import { clientRequest } from '../client-request.ts';
import { httpDate } from '../date.ts';
import { isGrpc } from '../grpc.ts';
import { outgoingOf } from '../outgoing.ts';
import { pump } from '../pump.ts';
import { tallyRequest } from '../request-size.ts';
import type { ServerCallbacks } from '../server-callbacks.ts';
import { cleanTrailers } from '../trailers.ts';
import { Deadline } from '../wire/deadline.ts';
import type { Allowance } from './allowance.ts';
import { Code } from './frames.ts';
import { Inflow } from './inflow.ts';
import { Outflow, type OutflowOwner } from './outflow.ts';
import { Malformed, type RequestHead } from './request-head.ts';
import type { Sender } from './sender.ts';

/**
 * How long an upload is still taken after its response has left, before it is reset (RFC 9113 section 8.1).
 * curl drops a response that such a reset follows too closely.
 */
const UNWANTED_UPLOAD_MS = 5000;
/** Less than this of a chunk is not movement, or a byte now and then would hold a stream's buffers for ever. */
const MIN_MOVE_BYTES = 16 * 1024;
const WRONG_LENGTH = 'The body is not as long as Content-Length says';

/** A proxy in front passes on its own clients' cancellations, and they grow with its traffic. */
const RESETS_PER_RESPONSE = 0.5;
/** A response that has begun was wanted, as by a player that seeks, and cutting it wastes only a backend's connection. */
const WASTE_WHEN_ANSWERED = 0.1;

/** `new`: nothing has seen the request yet. `skipping`: the response is over, and the request's body is not. */
type Phase = 'new' | 'waiting' | 'sending' | 'skipping' | 'closed';

/** What a stream needs of its connection. */
export interface ServerStreamOwner {
  readonly callbacks: ServerCallbacks;
  readonly connection: Connection;
  readonly sender: Sender;
  readonly resets: Allowance;
  readonly streamWindow: number;
  readonly overloaded: boolean;
  noteProgress(bytes: number, isWhole: boolean): void;
  sendReset(id: number, code: number): void;
  onStreamClosed(stream: ServerStream): void;
}

/** One request and its response on a client's HTTP/2 connection. Methods that return a code ask for a reset with it. */
export class ServerStream implements OutflowOwner, Holder {
  readonly id: number;
  readonly outflow: Outflow;
  readonly sheddable = true;
  mark: Holder['mark'] = undefined;
  readonly #server: ServerStreamOwner;
  readonly #request: Request;
  readonly #answersHead: boolean;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #phase: Phase = 'new';
  /** Whether the client may send more on it. */
  #receiving: boolean;
  #inflow: Inflow | undefined;
  #fault: Failure | undefined;
  #sending: BodyStream | undefined;
  /** Sent since the deadline was last put off. */
  #dribbled = 0;

  constructor(server: ServerStreamOwner, id: number, head: RequestHead, endsStream: boolean) {
    const exchange = new Exchange(server.connection, 'HTTP/2');
    const request = clientRequest(exchange, head.method ?? '', head.authority, head.path ?? '', head.headers);
    this.id = id;
    this.#server = server;
    this.#request = request;
    this.#answersHead = head.method === 'HEAD';
    this.outflow = new Outflow(server.sender, this);
    this.#receiving = !endsStream;
    this.#fault = head.faultAsRequest ?? (endsStream && head.contentLength ? new Malformed(WRONG_LENGTH) : undefined);
    request.acceptsTrailers = head.acceptsTrailers;
    exchange.inform = this.#inform.bind(this);
    if (endsStream) {
      if (head.contentLength === 0) request.body = EMPTY;
      return;
    }
    this.#inflow = new Inflow(server.sender, id, head.contentLength, exchange.memory);
    this.resizeWindow();
    if (head.expect !== undefined) this.#inflow.invite = this.#inform.bind(this, 100, new HeaderList());
  }

  /** Whether its request is still being worked on. */
  get busy(): boolean {
    return this.#phase !== 'skipping' && this.#phase !== 'closed';
  }

  /** How much of a reset it would count as. One that comes before the response wastes all the work that was begun. */
  get wasteIfReset(): number {
    if (this.#phase !== 'sending') return Number(this.busy);
    // Cancelling is how a gRPC client ends a stream of which it has had enough.
    return isGrpc(this.#request.exchange.response?.headers) ? 0 : WASTE_WHEN_ANSWERED;
  }

  get address(): string {
    return this.#request.exchange.clientAddress;
  }

  get progress(): number {
    const { bytesReceived, bytesSent } = this.#request.exchange;
    return bytesReceived + bytesSent;
  }

  tally(tally: Tally): void {
    tallyRequest(this.#request, tally);
    this.#inflow?.body.tally(tally);
    this.outflow.tally(tally);
  }

  shed(cause: Cause): void {
    this.#request.exchange.cutBy = { cause };
    if (this.#phase === 'waiting' && !this.#server.overloaded) this.#respond(replyToError(shedFailure(cause)));
    // A reply that finds no window would hold the request for as long as the stall did.
    if (this.busy) this.reset(Code.enhanceYourCalm, 'failed');
  }

  resizeWindow(): void {
    this.#inflow?.resize(this.#server.streamWindow);
  }

  /** Runs the request, once all that came with its head has been read. */
  start(): void {
    if (this.#phase !== 'new') return;
    this.#phase = 'waiting';
    this.#moved();
    const { callbacks } = this.#server;
    const request = this.#request;
    if (this.#fault !== undefined) {
      this.#inflow?.body.cancel();
      callbacks.refused(request);
      this.#respond(replyToError(this.#fault));
      return;
    }
    if (this.#inflow !== undefined) request.body = this.#inflow.body.simplest();
    const answer = callbacks.handle(request);
    if (answer instanceof Promise) answer.then((response) => this.#respond(response));
    else this.#respond(answer);
  }

  receiveData(chunk: Buffer, counted: number, endsStream: boolean): number | undefined {
    const inflow = this.#inflow;
    if (inflow === undefined || !this.#receiving) return Code.streamClosed;
    if (!inflow.fitsWindow(counted)) return Code.flowControlError;
    if (!inflow.fitsLength(chunk.length, endsStream)) return this.#refuseBody(new Malformed(WRONG_LENGTH), endsStream);
    if (chunk.length > 0 && this.busy) {
      this.#request.exchange.bytesReceived += chunk.length;
      this.#moved();
    }
    inflow.receive(chunk, counted);
    if (endsStream) this.#endUpload(undefined);
    return undefined;
  }

  receiveTrailers(trailers: RequestHead, endsStream: boolean): number | undefined {
    if (this.#inflow === undefined || !this.#receiving) return Code.streamClosed;
    let fault = trailers.faultAsTrailers;
    if (!endsStream) fault = new Malformed('Trailers do not end the request');
    else if (!this.#inflow.fitsLength(0, true)) fault = new Malformed(WRONG_LENGTH);
    if (fault !== undefined) return this.#refuseBody(fault, endsStream);
    this.#endUpload(cleanTrailers(trailers.headers));
    return undefined;
  }

  #endUpload(trailers: HeaderList | undefined): void {
    this.#receiving = false;
    this.#inflow?.end(trailers);
    if (this.#phase === 'skipping') this.close('complete');
  }

  /** Says why, if the response has not begun. */
  #refuseBody(fault: Failure, endsStream: boolean): number | undefined {
    if (this.#phase !== 'new' && this.#phase !== 'waiting') return Code.protocolError;
    this.#fault ??= fault;
    this.#receiving = !endsStream;
    this.#inflow?.fail(fault);
    if (this.#phase === 'waiting') {
      this.#server.resets.spend();
      this.#respond(replyToError(fault));
    }
    return undefined;
  }

  #moved(): void {
    this.#dribbled = 0;
    this.#deadline.set(this.#server.callbacks.limits.idleTimeout);
  }

  #inform(status: number, headers: HeaderList): void {
    const { sender, overloaded } = this.#server;
    if (this.#phase === 'waiting' && !overloaded) sender.headers(this.id, status, headers, undefined, false);
  }

  #respond(answer: Response): void {
    if (this.#phase !== 'waiting') {
      discard(answer.body);
      return;
    }
    this.#phase = 'sending';
    const { callbacks, sender } = this.#server;
    const response = callbacks.finish(this.#request, answer);
    const { status, headers } = response;
    const { body, length } = outgoingOf(response, this.#answersHead);
    this.#request.exchange.response = response;
    // A gRPC reply that is all headers is read as trailers, and those have no length.
    const stated = body === undefined && headers.has('grpc-status') ? undefined : length;
    const dated = headers.has('date') ? headers : headers.clone().add('date', httpDate());
    const isEmpty = !isStream(body) && !body?.length;
    sender.headers(this.id, status, dated, stated, isEmpty);
    if (isStream(body)) this.#stream(body);
    else if (body === undefined || isEmpty) this.#sent();
    else this.outflow.writeWhole(body);
  }

  #stream(body: BodyStream): void {
    this.#sending = body;
    this.#moved();
    pump(body, this.outflow).then(
      (whole) => whole && this.#endStream(body.trailers),
      (error) => this.#cut(error),
    );
  }

  #cut(error: unknown): void {
    this.#request.exchange.noteCut(error);
    this.reset(Code.internalError, 'failed');
  }

  #endStream(trailers: HeaderList | undefined): void {
    if (this.#phase !== 'sending') return;
    const { sender } = this.#server;
    if (trailers === undefined) sender.data(this.id, EMPTY, true);
    else sender.headers(this.id, undefined, trailers, undefined, true);
    this.#sent();
  }

  onSent(count: number, finished: 'chunk' | 'stream' | undefined): void {
    this.#request.exchange.bytesSent += count;
    this.#server.noteProgress(count, finished !== undefined);
    this.#dribbled += count;
    if (finished === 'stream') this.#sent();
    else if (finished === 'chunk' || this.#dribbled >= MIN_MOVE_BYTES) this.#moved();
  }

  #sent(): void {
    if (this.#fault === undefined) this.#server.resets.earn(RESETS_PER_RESPONSE);
    if (this.#fault instanceof Malformed) this.reset(Code.protocolError, 'complete');
    else if (!this.#receiving) this.close('complete');
    else {
      this.#phase = 'skipping';
      this.#deadline.set(UNWANTED_UPLOAD_MS);
      this.#request.exchange.end('complete');
      this.#inflow?.body.cancel();
    }
  }

  #onTimeout(): void {
    if (this.#phase === 'skipping') this.reset(Code.noError, 'complete');
    else if (this.#request.exchange.isTimed && !this.outflow.congested && !this.#receiving) this.#moved();
    else if (this.#phase === 'sending') {
      if (this.outflow.congested || this.#receiving) this.reset(Code.cancel, 'client_aborted');
      else this.#cut(backendSilent());
    } else {
      const message = `Nothing moved for ${this.#server.callbacks.limits.idleTimeout} ms`;
      this.#moved();
      this.#respond(
        replyToError(new Failure(this.#receiving ? causes.requestTimeout : causes.upstreamTimeout, message)),
      );
    }
  }

  reset(code: number, ending: Ending): void {
    if (this.#phase === 'closed') return;
    this.#server.sendReset(this.id, code);
    this.close(ending);
  }

  close(ending: Ending): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.#deadline.dispose();
    this.outflow.close();
    if (this.#receiving) this.#inflow?.fail(new Failure(causes.cancelled, 'The client left'));
    this.#request.exchange.end(ending);
    this.#sending?.cancel();
    this.#inflow?.body.cancel();
    this.#server.onStreamClosed(this);
  }
}
