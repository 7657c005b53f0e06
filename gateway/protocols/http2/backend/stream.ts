import { BodyCancelled, type BodyStream, EMPTY, isStream } from '../../../engine/body.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { Response } from '../../../engine/response.ts';
import type { Limits } from '../../../services/limits.ts';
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
} from '../../attempt.ts';
import { pump } from '../../pump.ts';
import { cleanTrailers } from '../../trailers.ts';
import { Deadline } from '../../wire/deadline.ts';
import { Code } from '../frames.ts';
import type { PseudoHeaders } from '../hpack/encoder.ts';
import { Outflow, type OutflowOwner } from '../outflow.ts';
import type { Sender } from '../sender.ts';
import { Download, type DownloadOwner } from './download.ts';
import type { ResponseHead } from './response-head.ts';

/** `arrived`: the final head came in the read in hand, and the attempt has yet to be told. */
type Phase = 'waiting' | 'arrived' | 'responded' | 'closed';

/** What a stream needs of its connection. */
export interface ClientStreamOwner {
  readonly limits: Limits;
  readonly sender: Sender;
  readonly streamWindow: number;
  answered: boolean;
  noteProgress(bytes: number, isWhole: boolean): void;
  settleLater(stream: ClientStream): void;
  onStreamClosed(stream: ClientStream, code: number | undefined): void;
}

/** One attempt on an HTTP/2 connection to a backend. */
export class ClientStream implements OutflowOwner, DownloadOwner {
  readonly id: number;
  /** Only a request with a body has one. */
  outflow: Outflow | undefined = undefined;
  /** Whether the connection had answered a request before this one began. */
  readonly reused: boolean;
  readonly #client: ClientStreamOwner;
  readonly #attempt: Attempt;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #phase: Phase = 'waiting';
  /** Whether each direction is still open on the wire. */
  #sending = false;
  #receiving = true;
  /** The response is whole, though the backend may have more to send. */
  #whole = false;
  #interim = 0;
  #upload: BodyStream | undefined;
  #response: Response | undefined;
  #download: Download | undefined;

  constructor(client: ClientStreamOwner, id: number, attempt: Attempt) {
    this.id = id;
    this.reused = client.answered;
    this.#client = client;
    this.#attempt = attempt;
  }

  start(line: PseudoHeaders): void {
    const attempt = this.#attempt;
    const { headers, body } = attempt.request;
    const { sender } = this.#client;
    this.#sending = isStream(body) || (body !== undefined && body.length > 0);
    sender.request(this.id, line, headers, body?.length, !this.#sending);
    attempt.abort = this.#abort.bind(this);
    this.#moved();
    if (body === undefined || !this.#sending) return;
    const outflow = new Outflow(sender, this);
    attempt.holding = this.outflow = outflow;
    if (isStream(body)) {
      this.#upload = body;
      pump(body, outflow).then(
        (whole) => whole && this.#endUpload(body.trailers),
        (error) => this.#fail(error, 'client', Code.cancel),
      );
    } else outflow.writeWhole(body);
  }

  #endUpload(trailers: HeaderList | undefined): void {
    if (this.#phase === 'closed') return;
    const { sender } = this.#client;
    if (trailers === undefined) sender.data(this.id, EMPTY, true);
    else sender.headers(this.id, undefined, trailers, undefined, true);
    this.#sending = false;
    this.#upload = undefined;
    this.#moved();
  }

  onSent(count: number, finished: 'chunk' | 'stream' | undefined): void {
    this.#client.noteProgress(count, finished !== undefined);
    if (finished === 'stream') this.#sending = false;
    this.#moved();
  }

  receiveHeaders(head: ResponseHead, endsStream: boolean): void {
    if (this.#whole) this.#receiving &&= !endsStream;
    else if (this.#phase === 'waiting') this.#receiveHead(head, endsStream);
    else {
      const fault = endsStream ? head.finishAsTrailers() : 'The trailers do not end the response';
      this.#receiving = !endsStream;
      if (fault !== undefined) this.refuse(fault, Code.protocolError);
      else this.#endResponse(cleanTrailers(head.headers));
    }
  }

  #receiveHead(head: ResponseHead, endsStream: boolean): void {
    const { request } = this.#attempt;
    const { status, headers, contentLength } = head;
    const answersHead = request.method === 'HEAD';
    let fault = head.finishAsHead(answersHead);
    if (status < 200 && endsStream) fault ??= 'A 1xx response ends the stream';
    if (status < 200 && ++this.#interim > MAX_INTERIM_RESPONSES) fault ??= 'There are too many 1xx responses';
    this.#receiving = !endsStream;
    if (fault !== undefined) this.refuse(fault, Code.protocolError);
    else if (status < 200) passOnInterim(request, status, headers);
    else {
      this.#phase = 'arrived';
      this.#response = new Response(status, headers);
      this.#client.answered = true;
      this.#client.settleLater(this);
      if (!answersHead && status !== 204 && status !== 304 && (!endsStream || contentLength))
        this.#download = new Download(this.#client.sender, this, contentLength, request.exchange.memory);
      this.resizeWindow();
      if (endsStream) this.#endResponse(undefined);
      else this.#moved();
    }
  }

  resizeWindow(): void {
    this.#download?.resize(this.#client.streamWindow);
  }

  /** The bytes last only for the call. */
  receiveData(chunk: Buffer, counted: number, endsStream: boolean): void {
    const download = this.#download;
    this.#receiving &&= !endsStream;
    if (this.#whole) return;
    if (this.#phase === 'waiting') this.refuse('A body comes before its head', Code.protocolError);
    else if (download?.fitsWindow(counted) === false) this.refuse('It overran its window', Code.flowControlError);
    else {
      // As in HTTP/1.1, a response ends where its head says, and whatever follows is dropped.
      const allowed = download?.remaining ?? 0;
      const overruns = chunk.length > allowed;
      if (chunk.length > 0) this.#moved();
      download?.receive(overruns ? chunk.subarray(0, allowed) : chunk, counted);
      if (endsStream || overruns) this.#endResponse(undefined);
    }
  }

  #endResponse(trailers: HeaderList | undefined): void {
    // The reader's own connection may have failed on the last bytes, and taken this stream with it.
    if (this.#phase === 'closed') return;
    if (this.#download?.fitsLength(0, true) === false) {
      this.cutOff('sent', Code.protocolError);
      return;
    }
    this.#whole = true;
    this.#download?.end(trailers);
    if (this.#phase === 'responded') this.#client.settleLater(this);
  }

  receiveReset(code: number): void {
    this.#sending = this.#receiving = false;
    this.cutOff(code === Code.refusedStream ? 'refused' : 'sent', undefined);
  }

  /** At the end of a read, so that a short response is one buffer, and a fault that came with its head is a 502. */
  settle(): void {
    const response = this.#response;
    if (this.#phase === 'arrived' && response !== undefined) {
      this.#phase = 'responded';
      this.#response = undefined;
      response.body = this.#download?.body.simplest();
      this.#attempt.respond(response);
    }
    if (!this.#whole || this.#phase === 'closed') return;
    this.#close(Code.cancel);
    this.#attempt.done();
  }

  /** The backend will send no more of it. `stage` holds only if it has said nothing, which would show it had begun. */
  cutOff(stage: Stage, code: number | undefined): void {
    if (code === undefined) this.#sending = this.#receiving = false;
    this.settle();
    if (this.#phase !== 'closed') this.#fail(backendReset(), this.#interim === 0 ? stage : 'sent', code);
  }

  /** For a fault of the backend's. With no `code`, the whole connection is ending. */
  refuse(fault: string, code: number | undefined): void {
    if (this.#whole) this.cutOff('sent', code);
    else this.#fail(backendMalformed(fault), 'sent', code);
  }

  onDemand(): void {
    this.#moved();
  }

  onAbandon(): void {
    this.#fail(new BodyCancelled(), 'client', Code.cancel);
  }

  #abort(): void {
    this.#fail(new BodyCancelled(), undefined, Code.cancel);
  }

  #moved(): void {
    const { limits } = this.#client;
    const { request } = this.#attempt;
    const waiting = this.#phase === 'waiting';
    let patience = waiting ? responseTimeoutFor(request, limits) : silenceAllowedFor(request, limits);
    if (this.#sending) patience = isStream(request.body) ? limits.idleTimeout : Math.min(patience, limits.idleTimeout);
    this.#deadline.set(patience);
  }

  #onTimeout(): void {
    if (this.#download?.paused) this.#moved();
    else if (this.#sending && !this.outflow?.congested) this.#fail(clientSilent(), 'client', Code.cancel);
    else this.#fail(backendSilent(), 'sent', Code.cancel);
  }

  /** With no `stage` the attempt itself asked for this, and hears nothing more. */
  #fail(error: unknown, stage: Stage | undefined, code: number | undefined): void {
    if (this.#phase === 'closed') return;
    const responded = this.#phase === 'responded';
    this.#download?.fail(error instanceof Error ? error : new BodyCancelled());
    this.#close(code);
    if (stage === undefined) return;
    if (responded) this.#attempt.done();
    else this.#attempt.fail(error, stage);
  }

  /** Resets the stream with `code` if either direction is still open. */
  #close(code: number | undefined): void {
    this.#phase = 'closed';
    this.#deadline.dispose();
    this.outflow?.close();
    this.#client.onStreamClosed(this, this.#sending || this.#receiving ? code : undefined);
    this.#upload?.cancel();
  }
}
