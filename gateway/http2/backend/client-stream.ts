import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  constants,
  type IncomingHttpHeaders,
  type IncomingHttpStatusHeader,
} from 'node:http2';
import { BodyCancelled, isStream } from '../../engine/body.ts';
import { causes, Failure } from '../../engine/failure.ts';
import type { InboundBody } from '../../engine/inbound-body.ts';
import type { Limits } from '../../engine/limits.ts';
import { type Request, Response } from '../../engine/message.ts';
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
} from '../../upstream/attempt.ts';
import { Deadline } from '../../wire/deadline.ts';
import { closeOnAnyReset, receiveBody, sendBody } from './bodies.ts';
import { asHead, fromRaw, toRaw } from './headers.ts';

type ResponseHeaders = IncomingHttpHeaders & IncomingHttpStatusHeader;

/** Throws a Failure where HTTP/2 cannot carry the request. */
export function openStream(session: ClientHttp2Session, request: Request): ClientHttp2Stream {
  const { body } = request;
  const scheme = session.encrypted ? 'https' : 'http';
  const pseudo = [
    ':method',
    request.method,
    ':scheme',
    scheme,
    ':authority',
    request.authority,
    ':path',
    request.target,
  ];
  if (request.acceptsTrailers) pseudo.push('te', 'trailers');
  const headers = asHead(toRaw(pseudo, request.headers, body?.length));
  try {
    return session.request(headers, { endStream: body === undefined, waitForTrailers: isStream(body) });
  } catch (error) {
    throw new Failure(causes.badRequest, `HTTP/2 cannot carry the request: ${(error as NodeJS.ErrnoException).code}`);
  }
}

/** One attempt on an HTTP/2 connection to a backend. */
export class ClientStream {
  readonly #stream: ClientHttp2Stream;
  readonly #limits: Limits;
  readonly #deadline = new Deadline(() => this.#onTimeout());
  #attempt: Attempt | undefined;
  #body: InboundBody | undefined;
  #responded = false;
  #interim = 0;

  constructor(stream: ClientHttp2Stream, attempt: Attempt, limits: Limits, reused: boolean) {
    const { request } = attempt;
    const { body } = request;
    this.#stream = stream;
    this.#attempt = attempt;
    this.#limits = limits;
    const abort = (): void => this.#end(new BodyCancelled(), undefined);
    attempt.abort = abort;
    closeOnAnyReset(stream);
    stream.on('headers', (headers, _flags, raw?: string[]) => this.#onHead(headers, 0, raw ?? []));
    stream.on('response', (headers, flags, raw?: string[]) => this.#onHead(headers, flags, raw ?? []));
    stream.on('close', () => {
      const refused = stream.rstCode === constants.NGHTTP2_REFUSED_STREAM;
      this.#end(
        backendReset(),
        refused ? 'refused' : reused && stream.rstCode === constants.NGHTTP2_CANCEL ? 'stale' : 'sent',
      );
    });
    const awaitResponse = (): void =>
      this.#deadline.set(this.#responded ? limits.idleTimeout : responseTimeoutFor(request, limits));
    if (isStream(body)) {
      this.#moved();
      sendBody(stream, body, () => this.#moved()).then(
        awaitResponse,
        (error) => stream.closed || this.#end(error, 'client'),
      );
    } else {
      if (body !== undefined) stream.end(body);
      awaitResponse();
    }
  }

  #moved(): void {
    this.#deadline.set(this.#limits.idleTimeout);
  }

  #onTimeout(): void {
    const stream = this.#stream;
    const awaitsClient = !stream.writableEnded && !stream.writableNeedDrain;
    // The connection itself may be dead, so it gets no more requests.
    if (!awaitsClient && !this.#responded) stream.session?.close();
    this.#end(awaitsClient ? clientSilent() : backendSilent(), awaitsClient ? 'client' : 'sent');
  }

  #onHead(head: ResponseHeaders, flags: number, raw: string[]): void {
    const attempt = this.#attempt;
    if (attempt === undefined) return;
    const status = head[':status'] ?? 0;
    let response: Response;
    try {
      response = new Response(status, fromRaw(raw));
    } catch {
      this.#end(backendMalformed('A header is not valid'), 'sent');
      return;
    }
    if (status < 200) {
      if (++this.#interim > MAX_INTERIM_RESPONSES)
        this.#end(backendMalformed('There are too many 1xx responses'), 'sent');
      else passOnInterim(attempt.request, status, response.headers);
      return;
    }
    this.#responded = true;
    this.#moved();
    if (
      flags & constants.NGHTTP2_FLAG_END_STREAM ||
      attempt.request.method === 'HEAD' ||
      status === 204 ||
      status === 304
    )
      this.#stream.resume();
    else {
      this.#body = receiveBody(this.#stream, response.headers, {
        onBytes: () => this.#moved(),
        onAbandon: () => this.#end(new BodyCancelled(), 'client'),
        cutShort: backendReset,
      });
      response.body = this.#body;
    }
    attempt.respond(response);
  }

  /** With no `stage` the attempt itself asked for this. */
  #end(error: unknown, stage: Stage | undefined): void {
    const attempt = this.#attempt;
    if (attempt === undefined) return;
    this.#attempt = undefined;
    this.#deadline.dispose();
    const stream = this.#stream;
    if (!stream.destroyed) {
      this.#body?.fail(error instanceof Error ? error : new BodyCancelled());
      stream.close(constants.NGHTTP2_CANCEL);
      stream.destroy();
    }
    if (stage !== undefined && this.#responded) attempt.done();
    else if (stage !== undefined) attempt.fail(error, stage);
  }
}
