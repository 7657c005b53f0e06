/** One process's limits and timeouts for clients and backends. Times are milliseconds. */
export interface Limits {
  /** Of one head, or of one body's trailers. */
  headerBytes: number;
  headerCount: number;
  /** For a new connection to get through its handshakes, and for a request's head from its first byte. */
  headerTimeout: number;
  /** For a client connection with no request. */
  keepAliveTimeout: number;
  /** For a request on which no byte moves in either direction. */
  idleTimeout: number;
  /** The same, for a WebSocket and for a relayed connection. */
  tunnelTimeout: number;
  connections: number;
  /** HTTP/1.1 requests that arrive at once on a connection. */
  pipelined: number;
  /** Open HTTP/2 streams on a connection. */
  streams: number;
  /** Streams that an HTTP/2 client may reset in a burst. A tenth of it comes back each second. */
  resets: number;
  connectTimeout: number;
  /** From the end of a request to its response's head, on rules that set no `timeouts`. */
  responseTimeout: number;
  /** Requests in flight, or relayed connections, to one Service port. */
  backendRequests: number;
}

export const DEFAULT_LIMITS: Readonly<Limits> = {
  headerBytes: 64 * 1024,
  headerCount: 200,
  headerTimeout: 10_000,
  keepAliveTimeout: 75_000,
  idleTimeout: 300_000,
  tunnelTimeout: 3_600_000,
  connections: 20_000,
  pipelined: 128,
  streams: 128,
  resets: 1000,
  connectTimeout: 5000,
  responseTimeout: 60_000,
  backendRequests: 20_000,
};
