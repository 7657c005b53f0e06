import type { Meaning } from '../counts.ts';
import type { TierKind } from '../tiers.ts';

/**
 * - `generates`: its output has a limit that a request can state.
 * - `embeds` uses input alone, and `transcribes` has an output that its recording bounds.
 * - `free` uses no tokens, nor does an `upload`, whose body is never read. `stored` names an earlier response.
 * - `deferred` is paid for after it has been answered.
 * - Of an `unknown` one nothing can be told before its response.
 */
export type CallKind = 'generates' | 'embeds' | 'transcribes' | 'free' | 'upload' | 'stored' | 'deferred' | 'unknown';

export type Fields<Name extends string> = Partial<Record<Name, readonly string[]>>;

/** One of the gateway's own replies. `code` is the name of its cause. */
export interface CallRefusal {
  status: number;
  code: string;
  message: string;
  /** Whether a limit refused it that no short wait will mend. */
  isSpent: boolean;
}

export interface Provider {
  /** As `gen_ai.provider.name` has it. */
  readonly name: string;
  error(refusal: CallRefusal): { body: object; headers?: Record<string, string> };
  /** Its SDKs know no `x-should-retry`, and sleep for as long as any Retry-After says. */
  readonly alwaysWaits?: true;
}

/** All that the gateway knows of one API. Fields are dotted paths in JSON. */
export interface Api {
  readonly provider: Provider;
  /** As `gen_ai.operation.name` has it, for calls that generate. */
  readonly operation?: string;
  /** By the end of the path in lower case, as each provider and proxy has a prefix of its own. */
  readonly paths: Partial<Record<CallKind, RegExp>>;

  /** The spellings of its output limit. Where a request has none, the gateway sets the first that the backend takes. */
  readonly limits?: readonly string[];
  /** The one of them that no server ignores. It is set beside any other, unless the backend refuses it. */
  readonly surestLimit?: string;
  /** Limits that only some servers know, and then prefer. They are lowered, and never relied on. */
  readonly rivalLimits?: readonly string[];
  /** A number that the limit must exceed. */
  readonly limitAbove?: string;
  /** How many answers it asks for. */
  readonly choices?: readonly string[];
  /** A list of prompts, each of which is answered. */
  readonly prompts?: string;
  readonly reasoning?: readonly string[];
  /** Flags with which the work goes on after the response. */
  readonly defers?: readonly string[];
  readonly tiers?: Fields<TierKind>;
  readonly tierHeaders?: Fields<TierKind>;
  /** Its streams report usage only under `stream_options.include_usage`. */
  readonly asksForUsage?: true;
  /** Where it takes Base64. Under the same key anywhere else, such as in a tool's arguments, a model reads text. */
  readonly media?: RegExp;

  // A response is read by its content, with the following of all APIs together, so that a call on any path is charged.

  /** The members in which an event holds what a plain response has at its top. */
  readonly wrappers?: readonly string[];
  readonly usage?: Fields<Meaning>;
  /** These count where `usage` does not give the same. */
  readonly spareUsage?: Fields<Meaning>;
  readonly usageHeaders?: Fields<Meaning>;
  readonly servedTiers?: Fields<TierKind>;
  /** The keys, at any depth, of what the model has written. */
  readonly output?: readonly string[];
  /** By key, the depth at which a string says that generation has stopped. */
  readonly finish?: Readonly<Record<string, number>>;
  readonly lastEvents?: readonly string[];
}
