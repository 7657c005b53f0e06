import type { Limit, RateLimitEntry, RateLimitPolicy } from '../../config.ts';
import { intern } from '../../engine/headers.ts';
import { claimOf, type Identity } from '../../engine/identity.ts';
import type { Request } from '../../engine/request.ts';
import type { OperatorReader } from '../../services/format/index.ts';
import { compileMatchesOfAnyReading } from '../../services/matches/any-reading.ts';
import { DAY_MS, HOUR_MS, WEEK_MS } from './calendar.ts';
import { compileCost } from './compile-cost.ts';
import type { Cost, CostProblem } from './cost.ts';
import { compileCondition, compileSource, isSecret, jsonPathsOf, mayBeSecret } from './entries.ts';
import { bucketKey, foreignKey, isDigest } from './keys.ts';

/** The descriptor's own limit, or an override's. */
export interface LimitTier {
  readonly index: number;
  readonly limit: Limit;
  /** Its member of `RateLimit-Policy`. */
  readonly advertised: string;
  /** A cache of the last `RateLimit-Policy` value that ended with this member, by the members before it. */
  joined: { earlier: string; text: string } | undefined;
  /** The value of `X-RateLimit-Limit`. */
  readonly burstText: string;
}

/** What a descriptor makes of a request. */
export type BucketSelection =
  | { kind: 'bucket'; key: string; values: (string | undefined)[]; identity: Identity | undefined; tier: LimitTier }
  | { kind: 'unmatched' }
  | { kind: 'skipped' | 'denied'; entry: RateLimitEntry };

export type SelectedBucket = Extract<BucketSelection, { kind: 'bucket' }>;

interface Override {
  tier: LimitTier;
  conditions: { position: number; accepts: (value: string) => boolean }[];
  claims: [name: string, value: string][];
}

interface Entry {
  entry: RateLimitEntry;
  read: OperatorReader;
}

const UNMATCHED: BucketSelection = { kind: 'unmatched' };
/** RFC 9651 section 3.3.1. */
export const MAX_FIELD_INTEGER = 999_999_999_999_999;

const compiled = new WeakMap<RateLimitEntry[], Entry[]>();

/** Descriptors with equal entries share one array (see `shareParts`), and so one set of readers. */
function compileEntries(entries: RateLimitEntry[]): Entry[] {
  const readers = compiled.get(entries) ?? entries.map((entry) => ({ entry, read: compileSource(entry.source) }));
  compiled.set(entries, readers);
  return readers;
}

/** The draft has no window of varying length, so a month is given as 30 days. */
const WINDOWS = { Hour: HOUR_MS, Day: DAY_MS, Week: WEEK_MS, Month: 30 * DAY_MS };

function advertise(name: string, limit: Limit, { cost }: RateLimitPolicy): string {
  const { tokens, resets, concurrent } = limit;
  if (concurrent) return `"${name}";q=${tokens};qu="concurrent-requests"`;
  const per = resets === undefined ? limit.per : WINDOWS[resets];
  const seconds = Math.ceil(per / 1000);
  const quota = Math.min(Math.floor(tokens * ((seconds * 1000) / per)), MAX_FIELD_INTEGER);
  const unit = 'format' in cost && cost.format.name.startsWith('BYTES_') ? ';qu="content-bytes"' : '';
  return `"${name}";q=${quota}${unit};w=${seconds}`;
}

/** What a descriptor needs of the gateway that serves it. */
export interface DescriptorContext {
  onBadCost?(problem: CostProblem): void;
  /** The namespaces whose identities it trusts, as `believedBy` gives them. If unset, all are trusted. */
  believed?(): readonly string[];
  /** The current version of this descriptor, which may have been edited. */
  latest?(): Descriptor;
}

/** A compiled RateLimitDescriptor. It holds no balances. */
export class Descriptor {
  readonly policy: RateLimitPolicy;
  /** What clients are told: the policy's name without its namespace, safe between quotes in a header. */
  readonly name: string;
  /** How its member of `RateLimit` begins. */
  readonly stateStart: string;
  readonly cost: Cost;
  /** The fields of the request's body that its entries read. */
  readonly jsonPaths: readonly string[];
  readonly #matches: ((request: Request) => boolean) | undefined;
  readonly #entries: Entry[];
  readonly #secret: boolean;
  readonly #base: LimitTier;
  readonly #overrides: Override[];
  readonly #keysOnClaim: boolean;
  readonly #context: DescriptorContext;
  /** Whether its keys are hashed in logs, as a value may be a credential although it is readable in the store. */
  readonly #hidesInLogs: boolean;

  constructor(policy: RateLimitPolicy, context: DescriptorContext = {}) {
    const { id, entries, matches } = policy;
    this.policy = policy;
    this.name = id.slice(id.indexOf('/') + 1).replace(/[^\w.-]/g, '_');
    this.stateStart = intern(`"${this.name}";r=`);
    this.#matches = matches.length === 0 ? undefined : compileMatchesOfAnyReading(matches);
    this.cost = compileCost(policy, (problem) => context.onBadCost?.(problem));
    this.#context = context;
    this.#entries = compileEntries(entries);
    this.jsonPaths = entries.flatMap(({ source }) => jsonPathsOf(source));
    this.#keysOnClaim = entries.some(({ source }) => source.type === 'claim');
    this.#hidesInLogs = entries.some(({ source }) => mayBeSecret(source));
    this.#secret = entries.some(({ source }) => isSecret(source));

    const tier = (index: number, limit: Limit): LimitTier => ({
      index,
      limit,
      joined: undefined,
      burstText: String(limit.burst),
      advertised: intern(advertise(this.name, limit, policy)),
    });
    this.#base = tier(0, policy.limit);
    this.#overrides = policy.overrides.map((override, i) => ({
      tier: tier(i + 1, override.limit),
      claims: Object.entries(override.claims ?? {}),
      conditions: Object.entries(override.entries).map(([key, written]) => {
        const position = entries.findIndex((entry) => entry.key === key);
        const source = entries[position]?.source;
        return { position, accepts: source === undefined ? () => false : compileCondition(source, written) };
      }),
    }));
  }

  get readsBody(): boolean {
    return this.jsonPaths.length > 0 || this.cost.late?.meters === 'llm';
  }

  select(request: Request): BucketSelection {
    if (this.#matches !== undefined && !this.#matches(request)) return UNMATCHED;
    const entries = this.#entries;
    const values = new Array<string | undefined>(entries.length);
    let skipped: BucketSelection | undefined;
    for (let i = 0; i < entries.length; i++) {
      const { entry, read } = entries[i] as Entry;
      const value = read(request);
      if (value === undefined && entry.onMissing === 'Deny') return { kind: 'denied', entry };
      if (value === undefined && entry.onMissing === 'Skip') skipped ??= { kind: 'skipped', entry };
      values[i] = value;
    }
    return skipped ?? this.bucketOf(values, request.exchange.identity);
  }

  /**
   * An untrusted namespace can give its callers any claims, so they get buckets of their own and no override by claim.
   */
  bucketOf(values: (string | undefined)[], identity?: Identity): SelectedBucket {
    const key = bucketKey(this.policy.id, values, this.#secret);
    const stranger = identity && this.#strangerBehind(identity);
    if (stranger !== undefined && this.#keysOnClaim)
      return { kind: 'bucket', key: foreignKey(stranger, key), values, identity, tier: this.#base };
    const tier = this.#tierOf(values, stranger === undefined ? identity : undefined);
    return { kind: 'bucket', key, values, identity, tier };
  }

  loggedKey(key: string): string {
    return this.#hidesInLogs && !isDigest(key) ? bucketKey(this.policy.id, [key], true) : key;
  }

  /**
   * The current limit of an earlier selection, after edits and changes of plan. If those changed the kind of bucket,
   * the old limit stays.
   */
  limitNow({ key, values, identity, tier }: SelectedBucket): Limit {
    const latest = this.#context.latest?.() ?? this;
    const caller = identity?.latest?.() ?? identity;
    if (latest === this && caller === identity) return tier.limit;
    const now = latest.bucketOf(values, caller);
    const wasPaced = this.policy.onExhausted === 'Pace' && latest.policy.onExhausted !== 'Pace';
    return now.key !== key || now.tier.limit.concurrent || wasPaced ? tier.limit : now.tier.limit;
  }

  #strangerBehind({ policy }: Identity): string | undefined {
    const believed = this.#context.believed?.();
    if (believed === undefined) return undefined;
    const namespace = policy.slice(0, policy.indexOf('/'));
    return believed.includes(namespace) ? undefined : namespace;
  }

  #tierOf(values: readonly (string | undefined)[], identity: Identity | undefined): LimitTier {
    for (const { tier, conditions, claims } of this.#overrides) {
      if (
        conditions.every(({ position, accepts }) => values[position] !== undefined && accepts(values[position])) &&
        claims.every(([name, value]) => claimOf(identity, name) === value)
      )
        return tier;
    }
    return this.#base;
  }
}
