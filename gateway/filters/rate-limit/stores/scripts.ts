// The arithmetic of bucket.ts, calendar.ts, refunds.ts and memory-slots.ts, as Redis runs it. A bucket's value is three
// little-endian doubles: tokens spent, when that was true on Redis's clock, and the refill rate. Each script takes one
// JSON list of numbers, which is the cheapest form to write in JavaScript and to read in Lua, and answers with doubles.
import type { Limit } from '../../../config.ts';
import { EPSILON } from '../bucket.ts';
import { DAY_MS, FIRST_MONDAY_MS, HOUR_MS, WEEK_MS } from '../calendar.ts';
import { MAX_LOWS } from '../refunds.ts';
import { SLOT_LIFE_MS } from './slots.ts';

/** How long Redis remembers which calls a process has made. */
export const RECEIPT_MS = 300_000;
/** Ten years: a deep enough debt would overflow an expiry time. */
const MAX_TTL_MS = 315_360_000_000;

export const Status = { done: 0, stale: 1, full: 2 } as const;

export const VALUE_BYTES = 24;

const MONTH = -1;
const PERIODS = { Hour: -HOUR_MS, Day: -DAY_MS, Week: -WEEK_MS, Month: MONTH };

/** As the scripts take it: negative for a period of the calendar. */
export function periodOf({ per, resets }: Limit): number {
  return resets === undefined ? per : PERIODS[resets];
}

/** `periodAt(period, now)` gives the start and the end. Months are counted from March, which puts the leap day last. */
export const CALENDAR = `
local function periodAt(period, now)
  local floor = math.floor
  if period ~= ${MONTH} then
    local start = floor((now - ${FIRST_MONDAY_MS}) / -period) * -period + ${FIRST_MONDAY_MS}
    return start, start - period
  end
  local function startOf(months)
    local year = floor(months / 12)
    local days = year * 365 + floor(year / 4) - floor(year / 100) + floor(year / 400) + floor((153 * (months % 12) + 2) / 5)
    return (days - 719468) * ${DAY_MS}
  end
  local months = floor((now / ${DAY_MS} + 719468) / 30.436875) + 1
  while startOf(months) > now do months = months - 1 end
  return startOf(months), startOf(months + 1)
end
`;

const START = `
local call, pack, unpackValue, format = redis.call, struct.pack, struct.unpack, string.format
local input = cjson.decode(ARGV[1])
local time = call('TIME')
local now = time[1] * 1000 + time[2] / 1000
local values = call('MGET', unpack(KEYS))
`;

// Comparisons stand in for math.max and math.min, as a function call is the dearest thing in Lua.
const BUCKETS = `${START}${CALENDAR}
local FULL = pack('<ddd', 0, 0, 0)

local function read(i, period)
  local value = values[i]
  if value and #value == ${VALUE_BYTES} then
    local spent, at, rate = unpackValue('<ddd', value)
    if period > 0 or at >= periodAt(period, now) then
      if now > at then spent = spent - (now - at) * rate end
      return spent > 0 and spent or 0, rate
    end
  end
  values[i] = FULL
  return 0, false
end

local function rateOf(tokens, period)
  return period > 0 and tokens / period or 0
end

-- A bucket of the calendar has no rate, and is full again when its key expires. It gives the key's life.
local function write(i, spent, tokens, period)
  local rate = rateOf(tokens, period)
  local ttl = 1 + (period > 0 and spent / rate or select(2, periodAt(period, now)) - now)
  ttl = format('%d', ttl < ${MAX_TTL_MS} and ttl or ${MAX_TTL_MS})
  call('PSETEX', KEYS[i], ttl, pack('<ddd', spent, now, rate))
  return ttl
end

local function readLows(i)
  local value = values[i]
  if not value or #value % 16 ~= 0 then return nil end
  local lows = {unpackValue('<' .. string.rep('d', #value / 8), value)}
  lows[#lows] = nil
  return lows
end

local function noteLow(lows, spent)
  lows = lows or {}
  local n = #lows
  while n > 0 and lows[n] >= spent do
    lows[n], lows[n - 1], n = nil, nil, n - 2
  end
  lows[n + 1], lows[n + 2] = now, spent
  if n + 2 > ${2 * MAX_LOWS} then
    table.remove(lows, 1)
    local lowest = table.remove(lows, 1)
    if lowest < lows[2] then lows[2] = lowest end
  end
  return lows
end

local function writeLows(i, lows, ttl)
  call('PSETEX', KEYS[i], ttl, pack('<' .. string.rep('d', #lows), unpack(lows)))
end
`;

/**
 * Keys: the buckets, the lows of some, and the call's record, where the reply is kept in case it does not arrive.
 * Input: the time after which the call is void, or 0; the call's number; the number of buckets; tokens and period for
 * each; the position of the bucket of each lows key; then for each decision its number of demands, and for each of those
 * the bucket's position (negative: a shadow), the cost, and the most that may be spent with it.
 * Output: the status, the time, and each bucket's value before the call, from which the caller works out each decision.
 */
export const TAKE = `${BUCKETS}
if input[1] > 0 and now > input[1] then return pack('<dd', ${Status.stale}, now) end

local count = input[3]
local before, spent, changed, writes, charges = {}, {}, {}, false, false
for i = 1, count do
  local storedRate
  spent[i], storedRate = read(i, input[2 * i + 3])
  before[i] = spent[i]
  changed[i] = storedRate and storedRate ~= rateOf(input[2 * i + 2], input[2 * i + 3])
  writes = writes or changed[i]
end

local at, lowsOf = 4 + 2 * count, {}
for key = count + 1, #KEYS - 1 do
  lowsOf[input[at]], at = key, at + 1
end

local function fits(i, cost, room)
  return spent[i] + (cost > 1 and cost or 1) <= room + ${EPSILON}
end

while input[at] do
  local first, last = at + 1, at + 3 * input[at]
  local admitted = true
  for demand = first, last, 3 do
    local i = input[demand]
    if i > 0 and not fits(i, input[demand + 1], input[demand + 2]) then admitted = false end
  end
  if admitted then
    writes = true
    for demand = first, last, 3 do
      local i, cost = input[demand], input[demand + 1]
      if i < 0 and fits(-i, cost, input[demand + 2]) then i = -i end
      if i > 0 and cost > 0 then spent[i], changed[i], charges = spent[i] + cost, true, true end
    end
  end
  at = last + 1
end

local stored = table.concat(values, '', 1, count)
local reply = pack('<dd', ${Status.done}, now) .. stored
if not writes then return reply end

-- The first write shows a Redis that is full or read-only before any bucket changes. Where admission is free and the
-- charge comes later, it is a write of nothing.
local trial
if charges then
  trial = redis.pcall('PSETEX', KEYS[#KEYS], '${RECEIPT_MS}', pack('<d', input[2]) .. reply)
else
  trial = redis.pcall('SETRANGE', KEYS[1], '0', '')
end
if type(trial) == 'table' and trial.err then
  return string.find(trial.err, 'OOM') and pack('<dd', ${Status.full}, now) .. stored or trial
end
for i = 1, count do
  if changed[i] then
    local ttl = write(i, spent[i], input[2 * i + 2], input[2 * i + 3])
    if lowsOf[i] then writeLows(lowsOf[i], noteLow(readLows(lowsOf[i]), before[i]), ttl) end
  end
end
return reply
`;

/** Input for one bucket: a demand that costs nothing, on a limit of 1. */
export const FREE_DECISION = '[0,0,1,1,1,1,1,0,1]';

/**
 * Keys: the sender's receipt, which makes a repeated call give its first reply; the buckets; the lows of some.
 * Input: the call's number; the number of buckets; then for each its tokens, period and burst, the position of its lows
 * or 0, a charge, the least and the most of a lease, and a number of refunds, each an amount and its age.
 * Output: for each bucket, what it has spent now and what the lease took.
 */
export const SETTLE = `${BUCKETS}
local receipt = values[1]
if receipt and unpackValue('<d', receipt) >= input[1] then return string.sub(receipt, 9) end

local function takeRefund(lows, spent, amount, since, refilled)
  local least = lows and spent or 0
  for j = 1, lows and #lows or 0, 2 do
    if lows[j] > since and lows[j + 1] < least then least = lows[j + 1] end
  end
  local refund = math.min(amount, spent, math.max(least, amount - refilled))
  for j = 1, lows and #lows or 0, 2 do
    if lows[j] > since then lows[j + 1] = math.max(0, lows[j + 1] - refund) end
  end
  return refund
end

local output, at = {}, 3
for i = 2, input[2] + 1 do
  local tokens, period, burst, lowsAt, charge, least, most, refunds = unpack(input, at, at + 7)
  local spent, lows = read(i, period), lowsAt > 0 and readLows(lowsAt)
  if lowsAt > 0 and charge > 0 then lows = noteLow(lows, spent) end
  spent, at = spent + charge, at + 8
  for _ = 1, refunds do
    local amount, age = input[at], input[at + 1]
    if period > 0 or now - age >= periodAt(period, now) then
      spent = spent - takeRefund(lows, spent, amount, now - age, age * rateOf(tokens, period))
    end
    at = at + 2
  end
  local lease = math.max(least, math.min(most, math.floor(burst - spent + ${EPSILON})))
  if lowsAt > 0 and lease > 0 then lows = noteLow(lows, spent) end
  local ttl = write(i, spent + lease, tokens, period)
  if lows then writeLows(lowsAt, lows, ttl) end
  output[i - 1] = pack('<dd', spent + lease, lease)
end
local reply = table.concat(output)
call('PSETEX', KEYS[1], '${RECEIPT_MS}', pack('<d', input[1]) .. reply)
return reply
`;

/**
 * A key's value is three doubles for each process that holds slots: its number, how many, and until when.
 * Input: the process's number, then for each key the slots that it holds, how many more it wants, and the limit.
 * Output: for each key, how many the other processes hold.
 */
export const SLOTS = `${START}
local output = {}
for i = 1, #KEYS do
  local value, kept, others = values[i] or '', {}, 0
  for at = 1, #value - ${VALUE_BYTES - 1}, ${VALUE_BYTES} do
    local holder, count, expiry = unpackValue('<ddd', value, at)
    if holder ~= input[1] and expiry > now then
      kept[#kept + 1], others = string.sub(value, at, at + ${VALUE_BYTES - 1}), others + count
    end
  end
  local held, wanted, limit = unpack(input, 3 * i - 1, 3 * i + 1)
  held = math.max(held, math.min(held + wanted, limit - others))
  if held > 0 then kept[#kept + 1] = pack('<ddd', input[1], held, now + ${SLOT_LIFE_MS}) end
  if #kept > 0 or #value > 0 then call('PSETEX', KEYS[i], #kept > 0 and '${SLOT_LIFE_MS}' or '1', table.concat(kept)) end
  output[i] = pack('<d', others)
end
return table.concat(output)
`;

/** Keeps a call short, as Redis serves nobody else meanwhile. */
export const MAX_ITEMS_PER_CALL = 512;
