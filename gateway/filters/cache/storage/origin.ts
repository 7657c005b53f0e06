import type { Body } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Cause } from '../../../engine/response.ts';
import type { ByteRange } from '../rules/range.ts';
import type { Source } from './fill.ts';

/** How a reader fetches the bytes that no tier has. A fetch rejects with `Unavailable`. */
export interface Origin {
  /** False where only the tiers may be asked. */
  readonly mayFetch: boolean;
  /** The route has a timeout, which is meant to end a download. So a fetch that was cancelled is not repeated. */
  readonly isTimed: boolean;
  /** A response of the body's version, which begins at `range.start` or before. Only a body with `ranges` needs it. */
  fetchRange?(range: ByteRange, signal: Cancellation): Promise<Source>;
  /** Fetches the whole body again. Its bytes may turn out to differ. */
  fetchWhole(signal: Cancellation): Promise<Body>;
}

/** Bytes of a body could not be fetched. The message says why, for the log. */
export class Unavailable extends Error {
  /**
   * `failed`: a retry may succeed. `replica`: the origin sent another version of the same length, and another of its
   * replicas may still have ours. `changed`: the origin no longer serves this body. `refused`: a retry would not help
   * this request. `personal`: the caller's credentials made the answer private, so the retry leaves them out.
   * `not_cached`: the request allows no fetch.
   */
  readonly reason: 'failed' | 'replica' | 'changed' | 'refused' | 'personal' | 'not_cached';
  /** Set where the gateway itself answered. */
  readonly reply: Cause | undefined;

  constructor(reason: Unavailable['reason'], message: string, reply?: Cause) {
    super(message);
    this.reason = reason;
    this.reply = reply;
  }
}
