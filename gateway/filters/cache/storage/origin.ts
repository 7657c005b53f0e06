import type { Body } from '../../../engine/body.ts';
import type { Cancellation } from '../../../engine/cancellation.ts';
import type { Cause } from '../../../engine/response.ts';
import type { ByteRange } from '../rules/range.ts';
import type { Source } from './fill.ts';

/** One reader's way back to where a body came from, for the bytes that no tier has. A fetch rejects with `Unavailable`. */
export interface Origin {
  /** False where only the tiers may be asked. */
  readonly mayFetch: boolean;
  /** A timeout of its route is meant to end a download, so a fetch that was cancelled is not repeated. */
  readonly isTimed: boolean;
  /** A response of the body's version, which begins at `range.start` or before. Only a body with `ranges` needs it. */
  fetchRange?(range: ByteRange, signal: Cancellation): Promise<Source>;
  /** All of a body again, which may turn out to differ. */
  fetchWhole(signal: Cancellation): Promise<Body>;
}

/** Bytes of a body cannot be had. The message says why, for the log. */
export class Unavailable extends Error {
  /**
   * `failed`: the origin may do better in a moment. `replica`: it has another version of the same length, which another
   * of its replicas may not. `changed`: the body is no longer what it serves. `refused`: not for this request.
   * `personal`: not with this caller's credentials, which the next try leaves out.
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
