import type { CachePolicy } from '../../../config.ts';
import { Exchange } from '../../../engine/exchange.ts';
import type { Handler } from '../../../engine/filter.ts';
import type { HeaderList } from '../../../engine/headers.ts';
import { Request } from '../../../engine/request.ts';
import type { Cause, Response } from '../../../engine/response.ts';
import { carriesSignIn, isCredential } from '../../../protocols/sign-in.ts';
import type { Predicate } from '../../../services/matches/match.ts';
import type { Outcome, OutcomeCounters } from '../metrics.ts';
import { NO_DIRECTIVES } from '../rules/directives.ts';
import { askForWhole } from '../rules/validation.ts';
import type { Wants } from '../rules/wants.ts';
import type { Entry } from '../storage/entry.ts';
import type { Lock } from '../storage/lock.ts';
import type { Reader } from '../storage/reader.ts';
import type { ProcessState, Store } from '../storage/store.ts';
import type { HitForPass, Marked } from './hit-for-pass.ts';
import type { Versions } from './versions.ts';

/** Where a request is. Each phase gives the next one, or the response. */
export type Phase =
  /** Looks in memory. `vary` is the Vary of a fetch that the request has waited for. */
  | { name: 'lookup'; vary?: readonly string[] | undefined }
  /** Waits for another request's fetch. */
  | { name: 'wait'; lock: FetchLock }
  /** Looks in the other tiers, while it holds the lock. */
  | { name: 'search'; lock: FetchLock }
  /**
   * Asks the origin. `stale` is a stored response that must be validated. `asks` and `forward` are set for a second
   * try.
   */
  | {
      name: 'fetch';
      lock: FetchLock;
      stale: Entry | undefined;
      mark: number;
      asks?: 'verbatim' | 'whole' | { range: string } | undefined;
      forward?: string;
    }
  | {
      name: 'receive';
      lock: FetchLock;
      stale: Entry | undefined;
      forward: string;
      sent: SentRequest;
      response: Response;
    }
  /** Begins a revalidation that no client waits for, and goes on to serve what is stale. */
  | { name: 'refresh'; lockName: string; serve: Phase }
  | { name: 'serve'; entry: Entry; headers: HeaderList; outcome: Outcome }
  /** The cache cannot answer, so the origin gets the client's own request. */
  | { name: 'pass' };

export type PhaseOf<Name extends Phase['name']> = Extract<Phase, { name: Name }>;
export type Step = Phase | Response;

/** What the requests that waited for a fetch learn from it. */
export type FetchResult =
  | { kind: 'fetched' | 'revalidated' | 'found'; entry: Entry }
  | { kind: 'error'; status: number; cause: Cause | undefined; entry: Entry | undefined };

export type FetchLock = Lock<FetchResult>;

/** What the cache notes when it sends a request to the origin. */
export interface SentRequest {
  /** When it was sent: `at` in epoch milliseconds, and `mark` by `markNow`, to compare with purges. */
  at: number;
  mark: number;
  /** Its Range and conditional headers are the cache's own. */
  rewritten: boolean;
  /** The Range that the cache sent, widened to whole blocks. */
  range: string | undefined;
}

/** What outlives a config swap. */
export interface CacheState extends ProcessState {
  /** By key and variant. */
  readonly locks: Map<string, FetchLock>;
  readonly hitForPass: HitForPass;
  readonly versions: Versions;
}

/** What one policy's routes work with. */
export interface CacheContext extends CacheState {
  readonly policy: CachePolicy;
  readonly store: Store;
  /** Whether one of the policy's `bypass` matches holds. */
  readonly bypasses: Predicate;
  readonly outcomes: OutcomeCounters;
}

/** One request at the cache. `next` may change a request, so it is given `request` itself only as a last step. */
export class Transaction implements Marked {
  readonly cache: CacheContext;
  readonly request: Request;
  readonly next: Handler;
  readonly key: string;
  readonly wants: Wants;
  /** A refresh that no client waits for. */
  background = false;
  keyHash = 0;
  markedUntil = 0;
  waits = 0;
  /**
   * The `receivedAt` of an entry that turned out to have changed. The tiers may still have it, so only newer ones
   * count.
   */
  rejectedAt = 0;
  /** `end` releases these two, once the request has its response. */
  lock: FetchLock | undefined = undefined;
  held: Reader[] | undefined = undefined;

  constructor(cache: CacheContext, request: Request, next: Handler, key: string, wants: Wants) {
    this.cache = cache;
    this.request = request;
    this.next = next;
    this.key = key;
    this.wants = wants;
  }

  end(): void {
    this.lock?.unlock();
    if (this.held !== undefined) for (const reader of this.held) reader.close();
  }
}

/** Whether the response is a hand-off or a restart, which is meant for the gateway and for this one request only. */
export function isInstruction({ request }: Transaction, { headers, restart }: Response): boolean {
  return restart !== undefined || headers.has(request.hop.handoffHeader) || headers.has('x-accel-redirect');
}

export function note({ cache, request, background }: Transaction, outcome: Outcome): void {
  if (background) return;
  request.hop.cache = outcome;
  cache.outcomes.count(outcome);
}

/** A plain GET for the same response in an exchange of its own, so that nothing of it reaches the client or its log line. */
export function inBackground(transaction: Transaction): Transaction {
  const { exchange: original, authority, path, query, headers, scheme, rawPath, hop } = transaction.request;
  const exchange = new Exchange(original.connection, original.protocol);
  exchange.clientAddress = original.clientAddress;
  exchange.requestId = original.requestId;
  const request = new Request(exchange, 'GET', authority, path, query, headers.clone(), undefined);
  request.scheme = scheme;
  request.rawPath = rawPath;
  request.hop = { ...hop };
  request.signIn = 'detached';
  // Such a token is good once, on its own connection, and a second use may count as a failed sign-in.
  if (carriesSignIn(headers)) request.headers.deleteWhere(isCredential);
  askForWhole(request.headers, undefined);
  const wants = { ...transaction.wants, directives: NO_DIRECTIVES, conditional: false, ranged: false };
  const background = new Transaction(transaction.cache, request, transaction.next, transaction.key, wants);
  background.background = true;
  return background;
}
