// The arithmetic of bucket.ts, as Redis runs it. A bucket's value is three little-endian doubles: tokens spent, when
// that was true on Redis's clock, and the refill rate. Each script takes one JSON list of numbers, which is the
// cheapest form to write in JavaScript and to read in Lua, and answers with a string of doubles.
import { EPSILON } from '../bucket.ts';

/** How long Redis remembers which settlements a process has made. */
export const RECEIPT_MS = 300_000;
/** Ten years: a deep enough debt would overflow an expiry time. */
const MAX_TTL_MS = 315_360_000_000;

export const Status = { done: 0, stale: 1, full: 2 } as const;

export const VALUE_BYTES = 24;

// Comparisons stand in for math.max and math.min, as a function call is the dearest thing in Lua.
const SHARED = `
local call, pack, unpackValue, format = redis.call, struct.pack, struct.unpack, string.format
local input = cjson.decode(ARGV[1])
local time = call('TIME')
local now = time[1] * 1000 + time[2] / 1000
local values = call('MGET', unpack(KEYS))
local FULL = pack('<ddd', 0, 0, 0)

local function read(i)
  local value = values[i]
  if not value or #value ~= ${VALUE_BYTES} then
    values[i] = FULL
    return 0, false
  end
  local spent, at, rate = unpackValue('<ddd', value)
  if now > at then spent = spent - (now - at) * rate end
  return spent > 0 and spent or 0, rate
end

local function write(i, spent, rate)
  local ttl = spent / rate + 1
  call('PSETEX', KEYS[i], format('%d', ttl < ${MAX_TTL_MS} and ttl or ${MAX_TTL_MS}), pack('<ddd', spent, now, rate))
end
`;

/**
 * Input: the time after which the call is void, or 0; tokens and period for each key; then for each decision its
 * number of demands, and for each of those the key's position (negative: a shadow), the cost and the burst.
 * Output: the status, the time, and each bucket's value before the call, from which the caller works out each decision.
 */
export const TAKE = `${SHARED}
if input[1] > 0 and now > input[1] then return pack('<dd', ${Status.stale}, now) end

local spent, changed, writes = {}, {}, false
for i = 1, #KEYS do
  local storedRate
  spent[i], storedRate = read(i)
  changed[i] = storedRate and storedRate ~= input[2 * i] / input[2 * i + 1]
  writes = writes or changed[i]
end

local function fits(i, cost, burst)
  return spent[i] + (cost > 1 and cost or 1) <= burst + ${EPSILON}
end

local at = 2 + 2 * #KEYS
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
      if i > 0 and cost > 0 then spent[i], changed[i] = spent[i] + cost, true end
    end
  end
  at = last + 1
end

local status = ${Status.done}
if writes then
  -- A write of nothing. It shows a Redis that is full or read-only before any bucket changes, also when admission
  -- is free and the charge comes later.
  local trial = redis.pcall('SETRANGE', KEYS[1], '0', '')
  if type(trial) ~= 'table' then
    for i = 1, #KEYS do
      if changed[i] then write(i, spent[i], input[2 * i] / input[2 * i + 1]) end
    end
  elseif string.find(trial.err, 'OOM') then
    status = ${Status.full}
  else
    return trial
  end
end
return pack('<dd', status, now) .. table.concat(values)
`;

/** Input for one key: a demand that costs nothing, on a limit of 1. */
export const FREE_DECISION = '[0,1,1,1,1,0,1]';

/**
 * The first key is the sender's receipt, which makes a repeated call harmless.
 * Input: the call's number, then tokens, period and amount for each bucket. Output: what each has spent now.
 */
export const SETTLE = `${SHARED}
local repeated = (tonumber(values[1]) or 0) >= input[1]
if not repeated then call('PSETEX', KEYS[1], '${RECEIPT_MS}', input[1]) end
local output = {}
for i = 2, #KEYS do
  local at = 3 * i - 4
  local spent = read(i)
  if not repeated then
    spent = math.max(0, spent + input[at + 2])
    write(i, spent, input[at] / input[at + 1])
  end
  output[i - 1] = pack('<d', spent)
end
return table.concat(output)
`;

/** Keeps a call short, as Redis serves nobody else meanwhile. */
export const MAX_ITEMS_PER_CALL = 512;
