import type { Body } from './body.ts';
import { HeaderList } from './headers.ts';

/** Why the gateway answered by itself. Causes are constants, so that their names can label metrics. */
export interface Cause {
  /** In snake case; the `details` of Proxy-Status. */
  readonly name: string;
  readonly status: number;
  /** The error type of RFC 9209 section 2.3. */
  readonly error: string;
}

/** A filter's instruction to run the request again at another URL. */
export interface Restart {
  /** Absolute, or relative to the hop's URL. */
  location: string;
  /** Unset keeps the method and replays the body. GET and HEAD drop the body. */
  method?: string;
  /** @internal */
  handover?: Handover;
}

/** @internal What a filter that has read the request's body gives to the next hop, which is one of `Router.byModel`. */
export interface Handover {
  /** It takes the place of a replay, and so has no bound of its own. */
  readonly body: Body;
  /** Those that say how it is coded now are taken from here. */
  readonly bodyHeaders: HeaderList;
  /** A header to add, by name and value. */
  readonly header: readonly [string, string];
}

/**
 * Whoever holds a response may change it, and passes it on or discards its body.
 * Content-Length is sent as it stands only for HEAD and 304; otherwise codecs write framing from `body`.
 */
export class Response {
  status: number;
  headers: HeaderList;
  body: Body;
  /** Set on the replies that the gateway makes itself. */
  cause: Cause | undefined = undefined;
  /** @internal With `cause`: what went wrong, in words, for the access log. */
  detail: string | undefined = undefined;
  restart: Restart | undefined = undefined;

  constructor(status: number, headers: HeaderList = new HeaderList(), body: Body = undefined) {
    this.status = status;
    this.headers = headers;
    this.body = body;
  }
}

/** An answer that is at hand is returned as it is, which spares a cache hit every promise. */
export type Answer = Response | Promise<Response>;

/** Like `then`, without a promise where there was none. */
export function mapAnswer(answer: Answer, change: (response: Response) => Answer): Answer {
  return answer instanceof Promise ? answer.then(change) : change(answer);
}
