import type { Body } from '../../engine/body.ts';
import { HeaderList } from '../../engine/headers.ts';
import type { Origin } from './origin.ts';
import { responseDirectives } from './rules/directives.ts';
import { type Freshness, freshnessOf } from './rules/freshness.ts';
import type { QueryRule } from './rules/query.ts';
import { tagsOf } from './rules/storable.ts';
import { varyNames } from './rules/vary.ts';

/** What a purge finds an entry by. */
export interface Address {
  namespace: string;
  host: string;
  path: string;
  /** The part that counts under `queryRule`. */
  query: string;
  queryRule?: QueryRule | undefined;
}

/** All of an entry but its body, as plain data. Times are epoch milliseconds. */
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
}

/** Bytes that outlive any one response: a 304 gives them a new entry. */
export interface StoredBody {
  /** Its names in Redis and on the disk, where it is there. */
  sharedId: string | undefined;
  diskId: string | undefined;
  /** The memory that it takes as a part of its entry, as far as that is known. */
  readonly bytes: number;
  /** False: only the entry's head is in memory, and Redis must confirm the body before each use. */
  readonly resident: boolean;
  /** Undefined until the end of a body whose length was not announced. */
  readonly length: number | undefined;
  /** Whether a new reader can still have all of it. */
  readonly intact: boolean;
  /** Reads nothing yet. Without `end`, up to the end. */
  open(start: number, end: number | undefined, origin: Origin): Body;
  /** Keeps it from being freed until `release`. */
  retain(): void;
  release(): void;
}

/** For a head that is read only to be compared with others. */
export const NO_BODY: StoredBody = Object.freeze({
  sharedId: undefined,
  diskId: undefined,
  bytes: 0,
  resident: false,
  length: 0,
  intact: false,
  open: () => undefined,
  retain() {},
  release() {},
});

/** An estimate for the objects of an entry, its body and their places in the indexes. */
const OVERHEAD_BYTES = 1536;
const FIELD_OVERHEAD_BYTES = 160;

/** One stored response. */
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
  readonly body: StoredBody;
  /** The memory that it takes beside its body. */
  readonly headBytes: number;
  usedAt: number;
  /** The headers of a hit, which change once a second. */
  hit: { age: number; ttl: number; headers: HeaderList } | undefined = undefined;

  /** `json` is an `EntryRecord`. Parsed anew, no string keeps alive the message head that it was cut from. */
  constructor(key: string, json: string, body: StoredBody) {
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
    this.body = body;
    this.usedAt = record.receivedAt;
    const fields = this.headers.size + this.tags.length;
    this.headBytes = OVERHEAD_BYTES + FIELD_OVERHEAD_BYTES * fields + 2 * key.length + json.length;
  }

  /** The memory that it takes with its body, as far as that is known. */
  get bytes(): number {
    return this.headBytes + this.body.bytes;
  }

  age(now: number): number {
    return Math.max(0, now - this.bornAt);
  }

  withBody(body: StoredBody): Entry {
    const copy = new Entry(this.key, JSON.stringify(this.toRecord()), body);
    copy.freshness.purgedAtAge = this.freshness.purgedAtAge;
    return copy;
  }

  /** For a soft purge. */
  markStale(now: number): void {
    this.freshness.purgedAtAge = Math.min(this.freshness.purgedAtAge, this.age(now));
  }

  toRecord(): EntryRecord {
    const { address, variant, notFor, status, requestedAt, receivedAt, bornAt } = this;
    const { anonymous } = this.freshness;
    const headers = [...this.headers];
    return { address, variant, notFor, status, headers, anonymous, requestedAt, receivedAt, bornAt };
  }
}
