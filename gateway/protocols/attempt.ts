import type { Socket } from 'node:net';
import { causes, Failure } from '../engine/failure.ts';
import type { HeaderList } from '../engine/headers.ts';
import type { Holding } from '../engine/holding.ts';
import type { Request } from '../engine/request.ts';
import type { Response } from '../engine/response.ts';
import type { Limits } from '../services/limits.ts';

/** How far a failed attempt got. */
export type Stage =
  /** There was no connection. */
  | 'unsent'
  /** An HTTP/2 backend had no stream for it in time. */
  | 'busy'
  /** An HTTP/2 backend said that it had not begun on it. */
  | 'refused'
  /** The same, by retiring a connection on which it had taken earlier requests, as a healthy backend does. */
  | 'displaced'
  /** A connection that had served before closed without a word, as one does that is being retired. */
  | 'stale'
  | 'sent'
  /** The request itself was at fault, as when its body failed. */
  | 'client';

/** A request on its way to one endpoint. A codec calls `fail`, or else `respond` and later `done`. */
export interface Attempt {
  readonly request: Request;
  /** Set by whoever is working on it. After it is called, the attempt hears nothing more. */
  abort: (() => void) | undefined;
  /** Set by a codec to what it holds for this attempt alone, so that the memory budget knows whom to cut. */
  holding: Holding | undefined;
  respond(response: Response): void;
  done(): void;
  fail(error: unknown, stage: Stage): void;
}

export interface Dialling {
  socket: Promise<Socket>;
  cancel(): void;
}

/** Opens one connection. Its promise rejects with a Failure. */
export type Dial = () => Dialling;

/** The connections to one endpoint. */
export interface Pool {
  send(attempt: Attempt): void;
  /** Closes each connection as soon as it is free. */
  close(): void;
}

/** A backend that sends more 1xx responses than this is not going to answer. */
export const MAX_INTERIM_RESPONSES = 16;

/** Three years, which a `Deadline` still counts in a small integer. */
const UNBOUNDED_MS = 1e11;

/** From the end of a request to its response's head. */
export function responseTimeoutFor({ hop: { route }, exchange }: Request, limits: Limits): number {
  if (route.timed) return UNBOUNDED_MS;
  return Math.max(exchange.patience, route.patient ? limits.idleTimeout : limits.responseTimeout);
}

/** For a backend that is silent in mid-response, once the request has been sent whole. */
export function silenceAllowedFor({ hop, exchange }: Request, limits: Limits): number {
  return hop.route.timed ? UNBOUNDED_MS : Math.max(exchange.patience, limits.idleTimeout);
}

/** A 100 is the gateway's own to send, and a hint that names a hand-off's target is not for the client. */
export function passOnInterim({ exchange, hop }: Request, status: number, headers: HeaderList): void {
  if (status > 101 && !headers.has(hop.handoffHeader)) exchange.inform?.(status, headers);
}

export function backendReset(reason?: string): Failure {
  return new Failure(
    causes.upstreamReset,
    'The backend closed the connection before its response was complete',
    reason,
  );
}

export function backendSilent(): Failure {
  return new Failure(causes.upstreamTimeout, 'The backend did not answer in time');
}

export function clientSilent(): Failure {
  return new Failure(causes.requestTimeout, "The request's body stopped coming");
}

export function backendMalformed(detail: string): Failure {
  return new Failure(causes.upstreamProtocol, `The backend's response is not valid HTTP. ${detail}`);
}
