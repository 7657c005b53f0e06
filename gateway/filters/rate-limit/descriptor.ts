import type { Limit, RateLimitEntry, RateLimitPolicy } from '../../config.ts';
import { intern } from '../../engine/headers.ts';
import type { Request } from '../../engine/message.ts';
import type { Reader } from '../../format/index.ts';
import { compileMatches } from '../../routing/match.ts';
import { type Cost, type CostProblem, compileCost } from './cost.ts';
import { compileSource, isSecret, spellings } from './entries.ts';
import { bucketKey } from './keys.ts';

/** The descriptor's own limit, or an override's. */
export interface Tier {
  readonly index: number;
  readonly limit: Limit;
  /** Its member of `RateLimit-Policy`. */
  readonly advertised: string;
  /** The members that last came before it, and the list of them all. */
  joined: { earlier: string; text: string } | undefined;
  /** The value of `X-RateLimit-Limit`. */
  readonly burstText: string;
}

/** What a descriptor makes of a request. */
export type Selection =
  | { kind: 'bucket'; key: string; values: (string | undefined)[]; tier: Tier }
  | { kind: 'unmatched' }
  | { kind: 'skipped' | 'denied'; entry: RateLimitEntry };

interface Entry {
  entry: RateLimitEntry;
  read: Reader;
}

const UNMATCHED: Selection = { kind: 'unmatched' };
/** RFC 9651 section 3.3.1. */
export const MAX_FIELD_INTEGER = 999_999_999_999_999;

const compiled = new WeakMap<RateLimitEntry[], Entry[]>();

/** Descriptors that read the same have one list between them (`shareParts`), and so get one set of readers. */
function compileEntries(entries: RateLimitEntry[]): Entry[] {
  const readers = compiled.get(entries) ?? entries.map((entry) => ({ entry, read: compileSource(entry.source) }));
  compiled.set(entries, readers);
  return readers;
}

function advertise(name: string, { tokens, per }: Limit, { cost }: RateLimitPolicy): string {
  const seconds = Math.ceil(per / 1000);
  const quota = Math.min(Math.floor(tokens * ((seconds * 1000) / per)), MAX_FIELD_INTEGER);
  const unit = 'format' in cost && cost.format.name.startsWith('BYTES_') ? ';qu="content-bytes"' : '';
  return `"${name}";q=${quota}${unit};w=${seconds}`;
}

/** A RateLimitDescriptor, digested once. It holds no balances. */
export class Descriptor {
  readonly policy: RateLimitPolicy;
  /** What clients are told: the policy's name without its namespace, safe between quotes in a header. */
  readonly name: string;
  /** How its member of `RateLimit` begins. */
  readonly stateStart: string;
  readonly cost: Cost;
  readonly #matches: ((request: Request) => boolean) | undefined;
  readonly #entries: Entry[];
  readonly #secret: boolean;
  readonly #base: Tier;
  readonly #overrides: { tier: Tier; conditions: { position: number; accepted: string[] }[] }[];

  constructor(policy: RateLimitPolicy, onBadCost: (problem: CostProblem) => void) {
    const { id, entries, matches } = policy;
    this.policy = policy;
    this.name = id.slice(id.indexOf('/') + 1).replace(/[^\w.-]/g, '_');
    this.stateStart = intern(`"${this.name}";r=`);
    this.cost = compileCost(policy, onBadCost);
    this.#matches = matches.length === 0 ? undefined : compileMatches(matches);
    this.#entries = compileEntries(entries);
    this.#secret = entries.some(({ source }) => isSecret(source));

    const tier = (index: number, limit: Limit): Tier => ({
      index,
      limit,
      joined: undefined,
      burstText: String(limit.burst),
      advertised: intern(advertise(this.name, limit, policy)),
    });
    this.#base = tier(0, policy.limit);
    this.#overrides = policy.overrides.map((override, i) => ({
      tier: tier(i + 1, override.limit),
      conditions: Object.entries(override.entries).map(([key, written]) => {
        const position = entries.findIndex((entry) => entry.key === key);
        const source = entries[position]?.source;
        return { position, accepted: source === undefined ? [] : spellings(source, written) };
      }),
    }));
  }

  select(request: Request): Selection {
    if (this.#matches !== undefined && !this.#matches(request)) return UNMATCHED;
    const entries = this.#entries;
    const values = new Array<string | undefined>(entries.length);
    let skipped: Selection | undefined;
    for (let i = 0; i < entries.length; i++) {
      const { entry, read } = entries[i] as Entry;
      const value = read(request);
      if (value === undefined && entry.onMissing === 'Deny') return { kind: 'denied', entry };
      if (value === undefined && entry.onMissing === 'Skip') skipped ??= { kind: 'skipped', entry };
      values[i] = value;
    }
    if (skipped !== undefined) return skipped;
    return { kind: 'bucket', key: bucketKey(this.policy.id, values, this.#secret), values, tier: this.#tierOf(values) };
  }

  #tierOf(values: readonly (string | undefined)[]): Tier {
    for (const { tier, conditions } of this.#overrides) {
      if (conditions.every(({ position, accepted }) => accepted.includes(values[position] as string))) return tier;
    }
    return this.#base;
  }
}
