// What Redis holds for a bucket. Numbers are little-endian doubles, times are epoch milliseconds on Redis's clock, and
// days are counted from the epoch in UTC. All of a bucket's keys end in `POLICY:{KEY}`, and so share a Cluster's slot.
//
//   hopgate:rl:v1:         The balance: tokens spent of the limit, when that was true, and the refill rate. It expires
//                          when the bucket is full, and deleting it refills the bucket.
//   hopgate:rl:v2:record:  What outlasts a period or a reset: `FIELDS`, then the lows (refunds.ts), then the ledger's
//                          days, the latest first. A day is its number in 16 bits, its total, and how much of that
//                          has been put into events.
//   hopgate:rl:v2:outbox:  Events that the receiver has not accepted. It exists, if empty, while any usage is unsent.
//   hopgate:rl:v2:credit:  Followed by `:ID`: the amount that was added under that id.
//
// Beside these are keys that soon expire: `v1:slots:` for who holds a bucket's slots, `v2:receipt:` for each process's last
// call, and `v2:turn:` for who sends a descriptor's events. keys.ts spells a bucket's KEY.
import type { Balance } from '../bucket.ts';

export const RECORDS_PREFIX = 'hopgate:rl:v2:';

export const FIELDS = [
  // When the balance last started from nothing. What was charged earlier is not in it, and so cannot be refunded.
  'born',
  // Negative where calls cost more than was left.
  'credit',
  // Credit spent since `born`, and in the time before. A refund returns it.
  'drawn',
  'drawnBefore',
  // When the ledger's latest day expires.
  'keepUntil',
  // The number of the current `HOLD_MS` window, and the unsettled reservations of it and of the one before. Events and
  // alerts leave them out.
  'window',
  'held',
  'heldBefore',
  // The start of the period in which the last alert was made, and its percentage.
  'alertPeriod',
  'alerted',
  // The limit at the last charge, since a listing cannot tell which override a caller's claims chose.
  'burst',
  'lowCount',
] as const;

/**
 * A reservation that is never settled, as when its pod is killed, counts as used after one or two of these windows. It
 * must divide an hour.
 */
export const HOLD_MS = 15 * 60_000;
/** The TTL of keys that must never expire, as the rate limits' Redis ACL allows no write without one. */
export const CENTURY_MS = 3_155_760_000_000;

export const BALANCE_BYTES = 24;
/** In a key of slots, for each process that holds some: its number, how many, and until when. */
export const HOLDER_BYTES = 24;
export const HEAD_BYTES = 8 * FIELDS.length;
export const DAY_BYTES = 18;
export const EVENT_BYTES = 40;
/** In one outbox: a day of hourly alerts, beside usage for every day of the longest ledger. */
export const MAX_UNSENT_EVENTS = 600;

export type RecordHeader = Record<(typeof FIELDS)[number], number>;

export interface Day {
  day: number;
  total: number;
  sent: number;
}

export interface StoredEvent {
  /** 0 for usage. */
  percent: number;
  /** The day of the usage, or the start of the alert's period. */
  period: number;
  /** The usage, or the limit that the alert is about. */
  amount: number;
  /** When the event was made. */
  at: number;
  /** The time that it states, which lies in the day of its usage. */
  time: number;
}

const EVENT_FIELDS = ['percent', 'period', 'amount', 'at', 'time'] as const;
const BALANCE_FIELDS = ['spent', 'at', 'rate'] as const;

export type KeyKind = 'record' | 'outbox' | 'credit';

/** What all of a descriptor's keys of one kind begin with. */
export function keyStart(kind: KeyKind, id: string): string {
  return `${RECORDS_PREFIX}${kind}:${id}:{`;
}

export function storedKeyOf(kind: KeyKind, id: string, key: string): string {
  return `${keyStart(kind, id)}${key}}`;
}

/** The bucket that any of its keys is for. */
export function bucketIn(name: string): string {
  return name.slice(name.indexOf('{') + 1, name.indexOf('}'));
}

function read<Name extends string>(names: readonly Name[], value: Buffer, start = 0): Record<Name, number> {
  const numbers = {} as Record<Name, number>;
  for (const [i, name] of names.entries()) numbers[name] = value.readDoubleLE(start + 8 * i);
  return numbers;
}

function write<Name extends string>(names: readonly Name[], numbers: Partial<Record<Name, number>>): Buffer {
  const value = Buffer.alloc(8 * names.length);
  for (const [i, name] of names.entries()) value.writeDoubleLE(numbers[name] ?? 0, 8 * i);
  return value;
}

export function readBalance(value: Buffer | null | undefined): Balance | undefined {
  return value?.length === BALANCE_BYTES ? read(BALANCE_FIELDS, value) : undefined;
}

export function writeBalance(balance: Balance): Buffer {
  return write(BALANCE_FIELDS, balance);
}

export function readHead(record: Buffer): RecordHeader {
  return read(FIELDS, record);
}

export function readDays(record: Buffer): Day[] {
  const days: Day[] = [];
  for (let at = HEAD_BYTES + 8 * record.readDoubleLE(HEAD_BYTES - 8); at < record.length; at += DAY_BYTES)
    days.push({ day: record.readUInt16LE(at), total: record.readDoubleLE(at + 2), sent: record.readDoubleLE(at + 10) });
  return days;
}

export function writeRecord(head: Partial<Omit<RecordHeader, 'lowCount'>>, days: readonly Day[]): Buffer {
  const value = Buffer.alloc(DAY_BYTES * days.length);
  for (const [i, { day, total, sent }] of days.entries())
    value.writeDoubleLE(sent, value.writeDoubleLE(total, value.writeUInt16LE(day, DAY_BYTES * i)));
  return Buffer.concat([write(FIELDS, head), value]);
}

export function readEvents(outbox: Buffer): StoredEvent[] {
  return Array.from({ length: outbox.length / EVENT_BYTES }, (_, i) => read(EVENT_FIELDS, outbox, EVENT_BYTES * i));
}

export function writeEvents(events: readonly StoredEvent[]): Buffer {
  return Buffer.concat(events.map((event) => write(EVENT_FIELDS, event)));
}

/** Lua's stack holds 8,000, and one request can meet any number of descriptors. */
const MAX_UNPACKED = 7000;
const HEAD_FORMAT = `'<${'d'.repeat(FIELDS.length)}'`;
const MEMBERS = FIELDS.map((name) => `r.${name}`).join(', ');

/** How every script begins: Redis's clock, the values of all keys, and a record as a table `r`. */
export const LUA_RECORDS = `
local call, pack, unpackValue, format, floor = redis.call, struct.pack, struct.unpack, string.format, math.floor
local time = call('TIME')
local now = time[1] * 1000 + time[2] / 1000
local values = call('MGET', unpack(KEYS, 1, math.min(#KEYS, ${MAX_UNPACKED})))
for i = ${MAX_UNPACKED + 1}, #KEYS do values[i] = call('MGET', KEYS[i])[1] end

local function put(key, life, value)
  call('PSETEX', KEYS[key], format('%.0f', life < 1 and 1 or life < ${CENTURY_MS} and life or ${CENTURY_MS}), value)
end

-- Its holds are brought up to the present window.
local function readRecord(value)
  local r = {${FIELDS.map((name) => `${name} = 0`).join(', ')}, lows = '', days = ''}
  if value then
    ${MEMBERS} = unpackValue(${HEAD_FORMAT}, value)
    local start = ${HEAD_BYTES} + 8 * r.lowCount
    r.lows, r.days = string.sub(value, ${HEAD_BYTES + 1}, start), string.sub(value, start + 1)
  end
  local window = floor(now / ${HOLD_MS})
  if window > r.window then r.window, r.held, r.heldBefore = window, 0, window == r.window + 1 and r.held or 0 end
  return r
end

local function packHead(r)
  r.lowCount = #r.lows / 8
  return pack(${HEAD_FORMAT}, ${MEMBERS}) .. r.lows
end

local function hasCredit(r)
  return r.credit ~= 0 or r.drawn > 0 or r.drawnBefore > 0
end

local function putRecord(key, r, life)
  put(key, hasCredit(r) and ${CENTURY_MS} or math.max(life, r.keepUntil - now), packHead(r) .. r.days)
end
`;
