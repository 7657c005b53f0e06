/** Where a request that may be retried has been sent so far, in order. Its clones share one, and only choices read it. */
export interface Attempts {
  /** Keys of the config's backends. */
  readonly backends: string[];
  readonly endpoints: object[];
}

/** A client's sticky session, as the choice of an endpoint sees it. Endpoints go by tags that show no address. */
export interface Session {
  /** Unset where the client has yet to be given one. */
  readonly endpoint: string | undefined;
  answeredBy(endpoint: string): void;
}
