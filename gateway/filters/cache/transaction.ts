import type { CachePolicy } from '../../config.ts';
import { Exchange } from '../../engine/exchange.ts';
import type { Handler } from '../../engine/filter.ts';
import { Request } from '../../engine/message.ts';
import { carriesSignIn, isCredential } from '../../protocols/sign-in.ts';
import type { Predicate } from '../../services/matches/match.ts';
import type { DiskStore } from './disk/store.ts';
import type { Entry } from './entry.ts';
import type { HitForPass } from './hit-for-pass.ts';
import type { CacheLocks } from './locks.ts';
import type { MemoryStore } from './memory/store.ts';
import type { CacheMetrics, Outcome, OutcomeCounters } from './metrics.ts';
import type { Purges } from './purges.ts';
import type { SharedStore } from './redis/store.ts';
import { NO_DIRECTIVES } from './rules/directives.ts';
import { askForWhole } from './rules/validation.ts';
import type { Wants } from './rules/wants.ts';
import type { Tier } from './tiers/tier.ts';

/** What one policy's routes work with. All but the policy and its counters outlive a config swap. */
export interface CacheContext {
  readonly policy: CachePolicy;
  /** Whether one of the policy's `bypass` matches holds. */
  readonly bypasses: Predicate;
  readonly outcomes: OutcomeCounters;
  readonly memory: MemoryStore;
  /** Set for `store: Shared`, where there is a Redis. */
  readonly shared: SharedStore | undefined;
  readonly disk: DiskStore | undefined;
  /** Those two, nearest first. */
  readonly tiers: readonly Tier[];
  readonly locks: CacheLocks;
  readonly hitForPass: HitForPass;
  /** How long a body may stand still before new requests fetch their own. */
  readonly patience: number;
  /** How long a request waits for the head of another's response. */
  readonly longestWait: number;
  readonly purges: Purges;
  readonly metrics: CacheMetrics;
  readonly now: () => number;
}

/** One request at the cache. `next` may change a request, so it is given `request` itself only as a last step. */
export interface CacheTransaction {
  readonly cache: CacheContext;
  readonly request: Request;
  readonly next: Handler;
  readonly key: string;
  /** For `Passes`, which works it out once; 0 until then. */
  keyHash: number;
  /** For `Passes` too: when the mark that it last found for this request ends. */
  markedUntil: number;
  readonly wants: Wants;
  /** A refresh that no client waits for. */
  readonly background: boolean;
  /** It has found an object that turned out to have changed, and is looking again. */
  readonly isRepeat?: true;
}

export function drop({ cache }: CacheTransaction, entry: Entry): void {
  cache.memory.remove(entry);
  for (const tier of cache.tiers) tier.remove(entry.body);
}

export function note({ cache, request, background }: CacheTransaction, outcome: Outcome): void {
  if (background) return;
  request.hop.cache = outcome;
  cache.outcomes.count(outcome);
}

/** A plain GET for the same response in an exchange of its own, so that nothing of it reaches the client or its log line. */
export function inBackground(transaction: CacheTransaction): CacheTransaction {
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
  return { ...transaction, request, wants, background: true };
}
