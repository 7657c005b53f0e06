import { HeaderList } from '../../../engine/headers.ts';
import type { Address } from '../purge.ts';
import { responseDirectives } from '../rules/directives.ts';
import { type Freshness, freshnessOf } from '../rules/freshness.ts';
import { tagsOf } from '../rules/storable.ts';
import { select, varyNames } from '../rules/vary.ts';
import { blockCount } from './block.ts';
import { type BodyRecord, mostBlocksOf, StoredBody } from './body.ts';

/** The most variants that a tier keeps for one key. */
export const MAX_VARIANTS = 32;

/** An entry as plain data, which is what the tiers keep. Times are epoch milliseconds. */
export interface EntryRecord {
  address: Address;
  variant: string;
  /** A request that has one of these headers may get another response, though Vary does not say so. */
  notFor?: string[] | undefined;
  status: number;
  headers: [string, string][];
  anonymous: boolean;
  requestedAt: number;
  receivedAt: number;
  /** When its age was 0. */
  bornAt: number;
  body: BodyRecord;
}

/** What an entry, its body and their places in the indexes take on the heap, as measured and rounded up. */
const OVERHEAD_BYTES = 1536;
const FIELD_OVERHEAD_BYTES = 160;

/** The head of one stored response. */
export class Entry {
  readonly key: string;
  readonly address: Address;
  readonly variant: string;
  readonly notFor: string[] | undefined;
  readonly status: number;
  readonly headers: HeaderList;
  readonly requestedAt: number;
  readonly receivedAt: number;
  readonly bornAt: number;
  readonly freshness: Freshness;
  readonly vary: string[];
  readonly tags: string[];
  /**
   * The `markNow` from before the entry was fetched or looked up. A later purge that covers it keeps it out of every
   * tier.
   */
  readonly mark: number;
  /** The memory that it takes beside its blocks. */
  readonly weight: number;
  body: StoredBody;
  /** The headers of a hit, which change once a second. */
  hit: { age: number; ttl: number; headers: HeaderList } | undefined = undefined;

  /** `json` is an `EntryRecord`. Parsing makes new strings, as a slice would keep the whole message head alive. */
  constructor(key: string, json: string, mark: number) {
    const record: EntryRecord = JSON.parse(json);
    this.key = structuredClone(key);
    this.address = record.address;
    this.variant = record.variant;
    this.notFor = record.notFor;
    this.status = record.status;
    this.headers = HeaderList.from(record.headers);
    this.requestedAt = record.requestedAt;
    this.receivedAt = record.receivedAt;
    this.bornAt = record.bornAt;
    const directives = responseDirectives(this.headers);
    this.freshness = freshnessOf(record.status, this.headers, directives, record.receivedAt, record.anonymous);
    this.vary = varyNames(this.headers);
    this.tags = tagsOf(this.headers);
    this.mark = mark;
    this.body = new StoredBody(record.body);
    const fields = this.headers.size + this.tags.length + (record.body.ranges?.asked.names.length ?? 0);
    this.weight = OVERHEAD_BYTES + FIELD_OVERHEAD_BYTES * fields + 2 * key.length + json.length;
  }

  /** Parses text that a tier returned. Undefined if it is not a valid entry. */
  static parse(key: string, json: string, mark: number): Entry | undefined {
    try {
      const entry = new Entry(key, json, mark);
      const { address, body, status, requestedAt, receivedAt, bornAt } = entry;
      const length = body.length ?? -1;
      const isSound =
        [requestedAt, receivedAt, bornAt].every(Number.isFinite) &&
        [length, status].every(Number.isInteger) &&
        [address.path, address.query].every((text) => typeof text === 'string') &&
        blockCount(length) <= (mostBlocksOf(body.id) ?? -1);
      return isSound && length >= 0 && status >= 200 && status <= 599 ? entry : undefined;
    } catch {
      return undefined;
    }
  }

  age(now: number): number {
    return Math.max(0, now - this.bornAt);
  }

  /** For a soft purge. */
  markStale(now: number): void {
    this.freshness.purgedAtAge = Math.min(this.freshness.purgedAtAge, this.age(now));
  }

  toRecord(): EntryRecord {
    const { address, variant, notFor, status, requestedAt, receivedAt, bornAt } = this;
    const { anonymous } = this.freshness;
    const { id, length, ranges } = this.body;
    const [headers, body] = [[...this.headers], { id, length, ranges }];
    return { address, variant, notFor, status, headers, anonymous, requestedAt, receivedAt, bornAt, body };
  }
}

/** The variant that a request with those headers selects. `entries` may be in any order. */
export function selectAmong(entries: (Entry | undefined)[], headers: HeaderList): Entry | undefined {
  const newestFirst = entries.filter((entry) => entry !== undefined).sort((a, b) => b.receivedAt - a.receivedAt);
  return select(newestFirst, headers);
}
