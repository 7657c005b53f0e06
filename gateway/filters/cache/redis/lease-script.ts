import { DONE, DONE_MS, LEASE_MS, type LeaseCall, MAX_HOLDERS, NEAR_BLOCKS, WAIT } from '../tiers/lease-table.ts';

/** `LeaseTable.answer` for one name. KEYS: a hash of the holders by their tokens. ARGV: as `leaseArguments` gives them. */
export const LEASE_SCRIPT = `
local key, verb, token = KEYS[1], ARGV[1], ARGV[2]
local a, b, c = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function put(field, value)
  redis.call('HSET', key, field, cjson.encode(value))
  redis.call('PEXPIRE', key, ${LEASE_MS})
end
local function hold(from, position, to, wantedTo)
  if redis.call('HEXISTS', key, token) == 0 and redis.call('HLEN', key) >= ${MAX_HOLDERS} then return end
  put(token, {from = from, position = position, to = to, wantedTo = wantedTo, ends = now + ${LEASE_MS}})
end
if verb == 'release' then
  if redis.call('HDEL', key, token) == 1 and a == 1 then put('done', {ends = now + ${DONE_MS}}) end
  return {0}
end
if verb == 'renew' then
  local own = redis.call('HGET', key, token)
  local wantedTo = own and cjson.decode(own).wantedTo or 0
  hold(a, b, c, wantedTo)
  return {wantedTo}
end
local holders, fields = {}, redis.call('HGETALL', key)
for i = 1, #fields, 2 do
  local holder = cjson.decode(fields[i + 1])
  if holder.ends > now then holders[fields[i]] = holder else redis.call('HDEL', key, fields[i]) end
end
local wasDone = holders.done and 1 or 0
if wasDone == 1 and c == 1 then return {${DONE}} end
holders.done = nil
local to = b
for field, other in pairs(holders) do
  if other.from <= a and a < math.min(other.to, other.position + ${NEAR_BLOCKS}) then
    if other.wantedTo < math.min(b, other.to) then
      other.wantedTo = math.min(b, other.to)
      put(field, other)
    end
    return {${WAIT}}
  end
  if other.from > a then to = math.min(to, other.from) end
end
redis.call('HDEL', key, 'done')
hold(a, a, to, 0)
return {to, wasDone}`;

export function leaseArguments(call: LeaseCall): (string | number)[] {
  const { verb, token } = call;
  if (call.verb === 'claim') return [verb, token, call.from, call.to, Number(call.waited)];
  if (call.verb === 'renew') return [verb, token, call.from, call.position, call.to];
  return [verb, token, Number(call.done), 0, 0];
}
