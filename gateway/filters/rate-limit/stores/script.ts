// The one script that changes buckets: the arithmetic of bucket.ts, calendar.ts, refunds.ts and memory-slots.ts as Redis
// runs it, with credit and the ledger. records/layout.ts has what it stores, and call.ts what it is given.
import type { Limit } from '../../../config.ts';
import { EPSILON } from '../bucket.ts';
import { DAY_MS, FIRST_MONDAY_MS, HOUR_MS, WEEK_MS } from '../calendar.ts';
import {
  BALANCE_BYTES,
  DAY_BYTES,
  EVENT_BYTES,
  HOLD_MS,
  HOLDER_BYTES,
  LUA_RECORDS,
  MAX_UNSENT_EVENTS,
} from '../records/layout.ts';
import { MAX_LOWS } from '../refunds.ts';
import { SLOT_LIFE_MS } from './slots.ts';

/** How long Redis remembers a process's last call. */
export const RECEIPT_MS = HOUR_MS;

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

const LOWS = `
local function lowsOf(r)
  local lows = {unpackValue('<' .. string.rep('d', #r.lows / 8), r.lows)}
  lows[#lows] = nil
  return lows
end

local function noteLow(r, spent)
  local lows = lowsOf(r)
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
  r.lows = pack('<' .. string.rep('d', #lows), unpack(lows))
end

local function takeRefund(r, spent, amount, since, refilled)
  local lows, least = lowsOf(r), spent
  for j = 1, #lows, 2 do
    if lows[j] > since and lows[j + 1] < least then least = lows[j + 1] end
  end
  local refund = math.min(amount, spent, math.max(least, amount - refilled))
  for j = 1, #lows, 2 do
    if lows[j] > since then lows[j + 1] = math.max(0, lows[j + 1] - refund) end
  end
  r.lows = pack('<' .. string.rep('d', #lows), unpack(lows))
  return refund
end
`;

const LEDGER = `
local today = floor(now / ${DAY_MS})

-- Without events, usage counts as sent, so that turning them on does not bill the past. A new day drops the old ones.
local function book(b, day, amount)
  local r, at = b.record, 1
  local days, sent = r.days, b.alertAt and 0 or amount
  while at < #days and unpackValue('<H', days, at) > day do at = at + ${DAY_BYTES} end
  local before, after = string.sub(days, 1, at - 1), string.sub(days, at)
  if at < #days and unpackValue('<H', days, at) == day then
    local _, total, earlier = unpackValue('<Hdd', days, at)
    amount, sent, after = total + amount, earlier + sent, string.sub(after, ${DAY_BYTES + 1})
  elseif amount > 0 then
    while #after > 0 and unpackValue('<H', after, #after - ${DAY_BYTES - 1}) < today - b.keepDays do
      after = string.sub(after, 1, ${-DAY_BYTES - 1})
    end
    b.isReshaped = true
  else
    return
  end
  r.days, b.reach = before .. pack('<Hdd', day, amount, sent) .. after, math.max(b.reach or 0, at + ${DAY_BYTES - 1})
end

local function alerts(b)
  local r, made = b.record, ''
  if not b.start or b.burst == 0 then return made end
  local heldBefore = (r.window - 1) * ${HOLD_MS} >= b.start and r.heldBefore or 0
  local used = b.spent + r.drawn - r.held - heldBefore
  for _, percent in ipairs(b.alertAt) do
    if used * 100 >= percent * b.burst and (r.alertPeriod ~= b.start or percent > r.alerted) then
      r.alertPeriod, r.alerted, made = b.start, percent, made .. pack('<ddddd', percent, b.start, b.burst, now, now)
    end
  end
  return made
end
`;

const BUCKETS = `
local function open(key, tokens, period, burst, kind, ledger)
  local b = {key = key, burst = burst, spent = 0, taken = 0, rate = 0, isStored = false, isChanged = false, start = false, record = false}
  if period > 0 then b.rate = tokens / period else b.start, b.finish = periodAt(period, now) end
  local value = values[key]
  if value and #value == ${BALANCE_BYTES} then
    local spent, at, rate = unpackValue('<ddd', value)
    if period > 0 or at >= b.start then
      if now > at then spent = spent - (now - at) * rate end
      b.spent, b.isStored, b.isChanged = spent > 0 and spent or 0, true, rate ~= b.rate and burst > 0
    end
  end
  if kind == 0 then return b, key + 1 end
  local r = readRecord(values[key + 1])
  b.record, b.isProvisional, b.hadCredit = r, kind == 2, hasCredit(r)
  if not b.isStored then r.born, r.drawn, r.drawnBefore, r.lows = now, 0, r.drawn, '' end
  if ledger then b.keepDays, b.alertAt = ledger[1], ledger[2] end
  return b, key + (b.alertAt and 3 or 2)
end

-- What a decision takes the bucket to have spent: credit is room beyond the limit, whatever debt the limit has.
local function standing(b)
  local credit = b.start and b.record.credit or 0
  if credit > 0 or (credit < 0 and b.spent >= b.burst) then return math.min(b.spent, b.burst) - credit end
  return b.spent
end

-- A rate has refilled some of what was charged while Redis was away, and the bucket owes only the rest.
local function charge(b, amount, owed, held)
  local r = b.record
  b.isChanged = true
  if r then
    local beyond = math.min(owed, b.spent + owed - b.burst)
    if b.start and beyond > 0 and (r.credit > 0 or r.drawn > 0 or b.burst == 0) then
      r.credit, r.drawn, owed = r.credit - beyond, r.drawn + beyond, owed - beyond
    end
    if b.isProvisional and not b.start then noteLow(r, b.spent) end
    if b.isProvisional and b.alertAt then r.held = r.held + held end
    if b.keepDays then book(b, today, amount) end
  end
  b.spent = b.spent + owed
end

-- Leaves all as it would be had the refund never been charged. A reset or a new period may have forgiven it already.
local function release(b, held, refund, since)
  local r = b.record
  b.isChanged = true
  if not r then
    b.spent = math.max(0, b.spent - refund)
    return
  end
  if b.isProvisional then
    local field = ({[r.window] = 'held', [r.window - 1] = 'heldBefore'})[floor(since / ${HOLD_MS})]
    if field then r[field] = math.max(0, r[field] - held) end
  end
  if refund == 0 then return end
  if b.keepDays then book(b, floor(since / ${DAY_MS}), -refund) end
  local source = since >= r.born and 'drawn' or 'drawnBefore'
  local credit = b.start and math.min(refund, r[source]) or 0
  r.credit, r[source], refund = r.credit + credit, r[source] - credit, refund - credit
  if since < r.born then return end
  b.spent = b.spent - takeRefund(r, b.spent, refund, since, (now - since) * b.rate)
end

local function save(b)
  local r, key = b.record, b.key
  local life = 1 + (b.start and b.finish - now or b.spent / b.rate)
  put(key, life, pack('<ddd', b.spent, now, b.rate))
  if not r then return end
  local made = b.alertAt and alerts(b)
  local keepUntil = b.reach and (today + 1 + b.keepDays) * ${DAY_MS} or r.keepUntil
  local isSame = keepUntil == r.keepUntil and now + life < keepUntil and #r.lows == 8 * r.lowCount
  r.burst, r.keepUntil = b.burst, keepUntil
  -- Most charges change only the start of a long record, and not its life.
  if isSame and not b.isReshaped and b.hadCredit == hasCredit(r) then
    call('SETRANGE', KEYS[key + 1], '0', packHead(r) .. string.sub(r.days, 1, b.reach or 0))
  else
    putRecord(key + 1, r, life)
  end
  local outbox = values[key + 2]
  if made and (made ~= '' or (b.reach and (b.isReshaped or not outbox))) then
    outbox = outbox or ''
    put(key + 2, keepUntil - now, #outbox < ${MAX_UNSENT_EVENTS * EVENT_BYTES} and outbox .. made or outbox)
  end
end
`;

const SLOTS = `
-- Gives how many slots the other processes hold, and the key's next value.
local function report(value, holder, held, wanted, limit)
  local kept, others = {}, 0
  for at = 1, #value - ${HOLDER_BYTES - 1}, ${HOLDER_BYTES} do
    local other, count, expiry = unpackValue('<ddd', value, at)
    if other ~= holder and expiry > now then
      kept[#kept + 1], others = string.sub(value, at, at + ${HOLDER_BYTES - 1}), others + count
    end
  end
  held = math.max(held, math.min(held + wanted, limit - others))
  if held > 0 then kept[#kept + 1] = pack('<ddd', holder, held, now + ${SLOT_LIFE_MS}) end
  return others, table.concat(kept)
end
`;

/**
 * The first key is the sender's receipt: the number of its last call, and the reply, which a repeat of that call gets.
 * Nothing is written until all is worked out, so a Redis that is full or read-only refuses the call whole.
 */
export const METER = `${LUA_RECORDS}
local number, previous, terms, ledgers, changes, decisions, slots = unpack(cjson.decode(ARGV[1]))
local last, lastTime = 0, 0
if values[1] then
  last, lastTime = unpackValue('<dd', values[1])
  if last >= number then return values[1] end
end
-- Redis has gone back to an earlier state, and what this sender was charged since then is not there to be refunded.
local lostAfter = last < previous and lastTime or -1
${CALENDAR}${LOWS}${LEDGER}${BUCKETS}${SLOTS}
local buckets, key = {}, 2
for i = 1, #terms / 5 do
  local at = 5 * i
  buckets[i], key = open(key, terms[at - 4], terms[at - 3], terms[at - 2], terms[at - 1], ledgers[terms[at]])
end

for _, change in ipairs(changes) do
  local i, amount, owed, held, least, most = unpack(change, 1, 6)
  local b = buckets[i]
  for at = 7, #change, 3 do
    local since = change[at + 2] > 0 and change[at + 2] or now
    if lostAfter < 0 or since <= lostAfter then release(b, change[at], change[at + 1], since) end
  end
  if amount > 0 then charge(b, amount, owed, held) end
  b.lease = math.max(least, math.min(most, floor(b.burst - standing(b) + ${EPSILON})))
  if b.lease > 0 then charge(b, b.lease, b.lease, b.lease) end
end

local output, room = {pack('<ddd', number, now, lostAfter)}, {}
for i = 1, #buckets do
  local b = buckets[i]
  local spent = standing(b)
  room[i] = b.burst - spent + ${EPSILON}
  output[i + 1] = pack('<ddd', spent, b.start and b.record.credit or 0, b.lease or 0)
end

-- Comparisons stand in for math.max, as a function call is the dearest thing in Lua.
local at = 1
while decisions[at] do
  local first, final, admitted = at + 1, at + 3 * decisions[at], true
  for demand = first, final, 3 do
    local i, cost = decisions[demand], decisions[demand + 1]
    if i > 0 and (cost > 1 and cost or 1) > room[i] + decisions[demand + 2] then
      -- Its period may have been edited, which its key's life must follow. A suspension leaves it as it is.
      local b = buckets[i]
      admitted, b.isChanged = false, b.isChanged or (b.isStored and b.burst > 0)
    end
  end
  for demand = first, admitted and final or 0, 3 do
    local i, cost = decisions[demand], decisions[demand + 1]
    if i < 0 and (cost > 1 and cost or 1) <= room[-i] + decisions[demand + 2] then i = -i end
    if i > 0 then room[i], buckets[i].taken = room[i] - cost, buckets[i].taken + cost end
  end
  at = final + 1
end
for _, b in ipairs(buckets) do
  if b.taken > 0 then charge(b, b.taken, b.taken, b.taken) end
end

local holders = {}
for i = 1, #slots / 4 do
  local others
  others, holders[i] = report(values[key + i - 1] or '', unpack(slots, 4 * i - 3, 4 * i))
  output[#output + 1] = pack('<d', others)
end

local reply = table.concat(output)
put(1, ${RECEIPT_MS}, reply)
for _, b in ipairs(buckets) do
  if b.isChanged then save(b) end
end
for i, value in ipairs(holders) do
  if #value > 0 or values[key + i - 1] then put(key + i - 1, #value > 0 and ${SLOT_LIFE_MS} or 1, value) end
end
return reply
`;
