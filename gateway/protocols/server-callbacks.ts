import type { Socket } from 'node:net';
import type { ListenerConfig } from '../config.ts';
import type { ConnectionStart } from '../engine/exchange.ts';
import type { Holder } from '../engine/holding.ts';
import type { Request } from '../engine/request.ts';
import type { Answer, Response } from '../engine/response.ts';
import type { Limits } from '../services/limits.ts';

/** The engine as a server codec sees it. */
export interface ServerCallbacks {
  readonly limits: Limits;
  /** Takes a request with its path as the client wrote it. It neither throws nor rejects. */
  handle(request: Request): Answer;
  /** Whether the process is so far behind with this peer that a codec should refuse what it cheaply can. It counts a yes. */
  shedsLoad(peer: string): boolean;
  /** Records a request that the codec could not accept, with as much as is known of it. */
  refused(request: Request): void;
  /** Completes any response, just before it is written. */
  finish(request: Request, response: Response): Response;
}

/** The engine as a port sees it, for connections that are relayed as bytes. The port closes those that are refused. */
export interface RelayCallbacks {
  /** Asked before a handshake is spent on the connection. It records a yes. */
  refuses(arrival: ConnectionStart, listener: ListenerConfig | undefined): boolean;
  /** Undefined: it is refused. */
  serve(socket: Socket, arrival: ConnectionStart, listener: ListenerConfig): ClientConnection | undefined;
}

/** A client's connection as its listener sees it. */
export interface ClientConnection extends Holder {
  /** Tells the client to leave, and closes once nothing is in flight. */
  drain(): void;
  /** Ends what is in flight so that no client can take it for complete. */
  cutOff(): void;
  /** Shows the memory budget each of its parts that can be cut. */
  holders(visit: (holder: Holder) => void): void;
  /** `Memory.isShort` has changed. */
  onShortage?(): void;
}
