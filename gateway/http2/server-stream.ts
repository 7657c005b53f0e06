import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { isAuthority } from '../engine/authority.ts';
import { discard, EMPTY, isStream } from '../engine/body.ts';
import { clientRequest } from '../engine/client-request.ts';
import { type Ending, Exchange } from '../engine/exchange.ts';
import { causes, Failure, replyToError } from '../engine/failure.ts';
import { HeaderList, isToken } from '../engine/headers.ts';
import type { InboundBody } from '../engine/inbound-body.ts';
import type { Request, Response } from '../engine/message.ts';
import { outgoingOf } from '../engine/outgoing.ts';
import { Deadline } from '../wire/deadline.ts';
import { closeOnAnyReset, receiveBody, sendBody } from './bodies.ts';
import { asHead, asObject, fromRaw, toRaw } from './headers.ts';
import type { Http2Server } from './server.ts';

/**
 * How long an upload is still taken after its response has left, before it is reset (RFC 9113 section 8.1).
 * curl drops a response that such a reset follows too closely.
 */
const UNWANTED_UPLOAD_MS = 5000;

function check({ method, authority }: Request, headers: IncomingHttpHeaders): void {
  if (method === 'CONNECT') throw new Failure(causes.notImplemented, 'CONNECT is not supported');
  if (!isToken(method)) throw new Failure(causes.badRequest, 'The method is not a token');
  if (!isAuthority(authority)) throw new Failure(causes.badRequest, ':authority is missing, or is not a host and port');
  if (headers.host !== undefined && headers.host.toLowerCase() !== authority.toLowerCase()) {
    throw new Failure(causes.badRequest, 'Host and :authority differ');
  }
  if (headers.expect !== undefined && headers.expect.toLowerCase() !== '100-continue') {
    throw new Failure(causes.expectationFailed, 'The only expectation that is met is 100-continue');
  }
}

/** One request and its response on a client's HTTP/2 connection. */
export class ServerStream {
  readonly #server: Http2Server;
  readonly #stream: ServerHttp2Stream;
  readonly #request: Request;
  readonly #answersHead: boolean;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #upload: InboundBody | undefined;
  #responded = false;
  /** What a close of the stream would mean now. */
  #ending: Ending = 'client_aborted';

  constructor(server: Http2Server, stream: ServerHttp2Stream, headers: IncomingHttpHeaders, raw: string[]) {
    const exchange = new Exchange(server.connection, 'HTTP/2');
    const authority = headers[':authority'] ?? headers.host ?? '';
    const request = clientRequest(
      exchange,
      headers[':method'] ?? '',
      authority,
      headers[':path'] ?? '',
      new HeaderList(),
    );
    this.#server = server;
    this.#stream = stream;
    this.#request = request;
    this.#answersHead = request.method === 'HEAD';
    closeOnAnyReset(stream).on('close', () => this.#onClose());
    this.#moved();
    try {
      check(request, headers);
      request.headers = fromRaw(raw);
    } catch (error) {
      server.front.refused(request);
      this.#respond(
        replyToError(error instanceof Failure ? error : new Failure(causes.badRequest, 'A header is not valid')),
      );
      return;
    }
    request.acceptsTrailers = headers.te === 'trailers';
    exchange.inform = this.#inform.bind(this);
    if (!stream.endAfterHeaders) this.#receive(headers.expect !== undefined);
    else if (headers['content-length'] !== undefined) request.body = EMPTY;
    const answer = server.front.handle(request);
    if (answer instanceof Promise) answer.then((response) => this.#respond(response));
    else this.#respond(answer);
  }

  get #gone(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  #moved(): void {
    this.#deadline.set(this.#server.front.limits.idleTimeout);
  }

  #receive(awaitsInvitation: boolean): void {
    const request = this.#request;
    let invited = !awaitsInvitation;
    this.#upload = receiveBody(this.#stream, request.headers, {
      onDemand: () => {
        if (!invited) this.#inform(100, new HeaderList());
        invited = true;
      },
      onBytes: (count) => {
        if (request.exchange.ending !== undefined) return;
        request.exchange.bytesReceived += count;
        this.#moved();
      },
      cutShort: () => new Failure(causes.cancelled, 'The client left'),
    });
    request.body = this.#upload;
  }

  #inform(status: number, headers: HeaderList): void {
    if (this.#responded || this.#gone) return;
    try {
      this.#stream.additionalHeaders(asObject(toRaw([':status', String(status)], headers)));
    } catch {
      // A hint that HTTP/2 cannot carry is not worth the response.
    }
  }

  #respond(answer: Response): void {
    if (this.#responded || this.#gone) {
      discard(answer.body);
      return;
    }
    const stream = this.#stream;
    const { exchange } = this.#request;
    const response = this.#server.front.finish(this.#request, answer);
    const { body, length } = outgoingOf(response, this.#answersHead);
    // A gRPC reply that is all headers is read as trailers, and those have no length.
    const stated = body === undefined && response.headers.has('grpc-status') ? undefined : length;
    const headers = asHead(toRaw([':status', String(response.status)], response.headers, stated));
    try {
      stream.respond(headers, { endStream: body === undefined, waitForTrailers: isStream(body) });
    } catch (error) {
      discard(body);
      if (response.cause !== undefined) this.#reset('failed');
      else
        this.#respond(
          replyToError(
            new Failure(
              causes.upstreamProtocol,
              `HTTP/2 cannot carry the response: ${(error as NodeJS.ErrnoException).code}`,
            ),
          ),
        );
      return;
    }
    this.#responded = true;
    exchange.response = response;
    if (!isStream(body)) {
      exchange.bytesSent += body?.length ?? 0;
      if (body !== undefined) stream.end(body);
      this.#sent();
      return;
    }
    const onBytes = (count: number): void => {
      exchange.bytesSent += count;
      this.#moved();
    };
    sendBody(stream, body, onBytes).then(
      (whole) => whole && this.#sent(),
      () => this.#gone || this.#reset('failed'),
    );
  }

  #sent(): void {
    const stream = this.#stream;
    const upload = this.#upload;
    this.#ending = 'complete';
    if (upload === undefined || stream.readableEnded) return;
    const outlastUpload = (): void => {
      this.#request.exchange.end('complete');
      upload.cancel();
      this.#deadline.set(UNWANTED_UPLOAD_MS);
    };
    if (stream.writableFinished) outlastUpload();
    else stream.once('finish', outlastUpload);
  }

  #reset(ending: Ending): void {
    this.#ending = ending;
    this.#stream.destroy(new Error('The response cannot be completed'));
  }

  #onTimeout(): void {
    if (this.#request.exchange.ending === 'complete') {
      this.#stream.close();
      return;
    }
    if (this.#responded) {
      this.#reset('client_aborted');
      return;
    }
    const receiving = this.#upload !== undefined && !this.#stream.readableEnded;
    const message = `Nothing moved for ${this.#server.front.limits.idleTimeout} ms`;
    this.#moved();
    this.#respond(replyToError(new Failure(receiving ? causes.requestTimeout : causes.upstreamTimeout, message)));
  }

  #onClose(): void {
    const ending =
      this.#ending === 'complete' && this.#stream.rstCode !== constants.NGHTTP2_NO_ERROR
        ? 'client_aborted'
        : this.#ending;
    this.#deadline.dispose();
    const { exchange } = this.#request;
    exchange.end(ending);
    this.#upload?.cancel();
    this.#server.onStreamClosed(exchange.ending === 'client_aborted');
  }
}
