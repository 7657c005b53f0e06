import { Failure } from '../../engine/failure.ts';
import type { HeaderList } from '../../engine/headers.ts';
import type { Request } from '../../engine/request.ts';
import type { Cause, Response } from '../../engine/response.ts';

export type HeaderAction = 'addIfAbsent' | 'overwrite' | 'overwriteIfPresent';

/** What the service wants done with a request that it lets through. */
export interface Approval {
  /** These take the place of the request's own. */
  headers: HeaderList;
  /** In lower case. */
  headersToRemove: string[];
  /** For the client, with the backend's response. */
  responseHeaders: HeaderList;
  /** By its name in lower case, where one of those is not simply added beside the backend's. */
  responseActions?: ReadonlyMap<string, HeaderAction>;
  query?: { set: { key: string; value: string }[]; remove: string[] };
}

/** A response is a refusal, which is for the client. */
export type AuthResult = Approval | Response;

/** Sends a request of the filter's own to the service. It rejects where no response comes. */
export type Send = (
  call: Pick<Request, 'method' | 'path' | 'query' | 'headers' | 'acceptsTrailers'> & {
    body: Buffer;
    authority?: string;
  },
) => Promise<Response>;

/** Asks the service about a request in one protocol. `body` is unset where none is to be forwarded. */
export type AuthCheck = (request: Request, body: Buffer | undefined, send: Send) => Promise<AuthResult>;

export const authCauses = {
  denied: { name: 'external_auth_denied', status: 403, error: 'http_request_denied' },
  badAnswer: { name: 'external_auth_bad_answer', status: 502, error: 'http_protocol_error' },
  unavailable: { name: 'external_auth_unavailable', status: 503, error: 'destination_unavailable' },
  timeout: { name: 'external_auth_timeout', status: 504, error: 'http_response_timeout' },
} as const satisfies Record<string, Cause>;

const MESSAGES = {
  badAnswer: 'The authorization service gave an answer that is not valid',
  unavailable: 'The authorization service is not available',
  timeout: 'The authorization service did not answer in time',
};

/** The service gave no verdict. `reason` is for the log and the span only, as it may name private things. */
export class ServiceFailure extends Failure {
  readonly reason: string;

  constructor(kind: keyof typeof MESSAGES, reason: string) {
    super(authCauses[kind], MESSAGES[kind], reason);
    this.reason = reason;
  }
}
