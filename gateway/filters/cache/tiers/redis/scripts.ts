// The cache's keys in Redis, each after `hopgate:cache:`. A version changes with any change to a key's meaning or form.
//
//   v3:heads:<SHA-256 of the cache key>   hash        an EntryRecord as JSON, for each variant
//   v3:block:{<id>}:<number>              hash        one block, in numbered pieces
//   v3:lock:<SHA-256 of its name>         hash        its holder's token, and whether another process has asked for it
//   v1:{index}:labels                     sorted set  what purges search: see labels.ts
//   v1:{index}:objects, :deadlines        hash, set   each id's labels, and when it expires
//   v1:{index}:log                        stream      a record `begun`, and then a `notice` as JSON for each purge
//   v1:{index}:orders                     sorted set  the `purge -n` orders that have been carried out
//
// A head counts only while all of its labels are there, so Redis may evict any key at any time.
import { hash } from 'node:crypto';
import { LOCK_MS } from '../../storage/tier.ts';
import { STALE_MARK } from './labels.ts';

const PREFIX = 'hopgate:cache:v3:';

/** They share a hash tag, so that a script can use them together in a cluster. Heads and blocks spread over all shards. */
export const INDEX_KEYS = ['labels', 'objects', 'deadlines', 'log', 'orders'].map(
  (name) => `hopgate:cache:v1:{index}:${name}`,
);
export const [LABELS_KEY, , , LOG_KEY] = INDEX_KEYS as [string, string, string, string];

/** No key lasts longer than this after its last use. */
export const MAX_RETENTION_MS = 7 * 24 * 3600_000;
const MAX_OBJECTS = 100_000;
const MAX_LOG_LENGTH = 10_000;
/** Labels that one script call removes, so that a wide purge does not stall Redis. */
const PURGE_BATCH = 200;

const INDEX = `
local labels, objects, deadlines, log, orders = unpack(KEYS)
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function forget(id)
  local listed = redis.call('HGET', objects, id)
  if listed then redis.call('ZREM', labels, unpack(cjson.decode(listed))) end
  redis.call('HDEL', objects, id)
  redis.call('ZREM', deadlines, id)
end
local function begin()
  if redis.call('EXISTS', log) == 0 then redis.call('XADD', log, '*', 'begun', now) end
end
local function renew(...)
  for _, key in ipairs({...}) do redis.call('PEXPIRE', key, ${MAX_RETENTION_MS}) end
end
`;

/** ARGV: id, labels as JSON, milliseconds. */
const register = `${INDEX}
local id = ARGV[1]
local stale = id .. '${STALE_MARK}'
-- The first write: a Redis that is out of memory refuses the script only here.
redis.call('HSETNX', objects, id, ARGV[2])
forget(id)
forget(stale)
for _, old in ipairs(redis.call('ZRANGEBYSCORE', deadlines, '-inf', now, 'LIMIT', 0, 8)) do forget(old) end
if redis.call('ZCARD', deadlines) >= ${MAX_OBJECTS} then forget(redis.call('ZRANGE', deadlines, 0, 0)[1]) end
for _, label in ipairs(cjson.decode(ARGV[2])) do redis.call('ZADD', labels, 0, label) end
redis.call('HSET', objects, id, ARGV[2])
redis.call('ZADD', deadlines, now + ARGV[3], id)
renew(labels, objects, deadlines)
return 1`;

/** ARGV: id. */
const unregister = `${INDEX}
forget(ARGV[1])
forget(ARGV[1] .. '${STALE_MARK}')
return 1`;

/**
 * ARGV: notice as JSON, its id if it is to be done only once, then label prefixes. Gives 1 if it is done, then the ids
 * removed. The notice is logged by the call that finds nothing left, so whatever is listed later can see it.
 */
const purge = `${INDEX}
if ARGV[2] ~= '' and redis.call('ZSCORE', orders, ARGV[2]) then return {1} end
-- A write that frees memory comes first: after it, a Redis that is out of memory lets the script finish.
redis.call('XTRIM', log, 'MAXLEN', '~', ${MAX_LOG_LENGTH})
local result = {0}
for i = 3, #ARGV do
  local found = redis.call('ZRANGEBYLEX', labels, '[' .. ARGV[i], '(' .. ARGV[i] .. '\\255', 'LIMIT', 0, ${PURGE_BATCH})
  for _, label in ipairs(found) do
    local id = string.match(label, '[^\\n]*$')
    redis.call('ZREM', labels, label)
    forget(id)
    result[#result + 1] = id
  end
  if #found == ${PURGE_BATCH} then return result end
end
begin()
redis.call('XADD', log, '*', 'notice', ARGV[1])
if ARGV[2] ~= '' then
  redis.call('ZADD', orders, now, ARGV[2])
  redis.call('ZREMRANGEBYRANK', orders, 0, -${MAX_LOG_LENGTH + 1})
end
renew(log, orders)
result[1] = 1
return result`;

/**
 * ARGV: the id of an order that is to be done only once, a label prefix, and the label to go on after or else nothing.
 * Gives the ids that it marked, then the label to go on after, if any; or nothing for an order that is done.
 */
const markStale = `${INDEX}
if ARGV[1] ~= '' and redis.call('ZSCORE', orders, ARGV[1]) then return nil end
redis.call('XTRIM', log, 'MAXLEN', '~', ${MAX_LOG_LENGTH})
local from = ARGV[3] == '' and '[' .. ARGV[2] or '(' .. ARGV[3]
local found = redis.call('ZRANGEBYLEX', labels, from, '(' .. ARGV[2] .. '\\255', 'LIMIT', 0, ${PURGE_BATCH})
local ids = {}
for _, label in ipairs(found) do
  local id = string.match(label, '[^\\n]*$')
  local listed, deadline = redis.call('HGET', objects, id), redis.call('ZSCORE', deadlines, id)
  if string.sub(id, -1) ~= '${STALE_MARK}' then
    redis.call('ZREM', labels, label)
    forget(id)
    if listed and deadline then
      local marked = cjson.decode(listed)
      for i = 1, #marked do
        marked[i] = marked[i] .. '${STALE_MARK}'
        redis.call('ZADD', labels, 0, marked[i])
      end
      redis.call('HSET', objects, id .. '${STALE_MARK}', cjson.encode(marked))
      redis.call('ZADD', deadlines, deadline, id .. '${STALE_MARK}')
      ids[#ids + 1] = id
    end
  end
end
renew(labels, objects, deadlines)
return {ids, found[${PURGE_BATCH}]}`;

/** Begins a log where there is none. Gives the id of its last record, then that of its first if none has been trimmed. */
const logEnds = `${INDEX}
redis.call('XTRIM', log, 'MAXLEN', '~', ${MAX_LOG_LENGTH})
begin()
renew(log, orders)
local first = redis.call('XRANGE', log, '-', '+', 'COUNT', 1)[1]
return {redis.call('XREVRANGE', log, '+', '-', 'COUNT', 1)[1][1], first[2][1] == 'begun' and first[1] or nil}`;

/** KEYS: the heads of one cache key. ARGV: variant, head, milliseconds, most variants. Gives the head it displaced. */
const putHead = `
local old = redis.call('HGET', KEYS[1], ARGV[1])
if not old and redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[4]) then
  local victim = redis.call('HRANDFIELD', KEYS[1])
  old = redis.call('HGET', KEYS[1], victim)
  redis.call('HDEL', KEYS[1], victim)
end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end
return old`;

/** KEYS: blocks of one object. Gives the indexes of those that are there. */
const held = `
local found = {}
for i, key in ipairs(KEYS) do
  if redis.call('EXISTS', key) == 1 then found[#found + 1] = i - 1 end
end
return found`;

/** KEYS: a lock. ARGV: a token. Gives a LockState. */
const lock = `
local holder, wanted = unpack(redis.call('HMGET', KEYS[1], 'token', 'wanted'))
if holder and holder ~= ARGV[1] then
  redis.call('HSET', KEYS[1], 'wanted', 1)
  return 'busy'
end
redis.call('HSET', KEYS[1], 'token', ARGV[1], 'wanted', 0)
redis.call('PEXPIRE', KEYS[1], ${LOCK_MS})
return wanted == '1' and 'wanted' or 'held'`;

const unlock = `
if redis.call('HGET', KEYS[1], 'token') == ARGV[1] then redis.call('UNLINK', KEYS[1]) end`;

/** KEYS: blocks of one object. ARGV: least or most, then milliseconds. */
const expireBlocks = `
for _, key in ipairs(KEYS) do
  local left = redis.call('PTTL', key)
  if left >= 0 and (left < tonumber(ARGV[2])) == (ARGV[1] == 'least') then redis.call('PEXPIRE', key, ARGV[2]) end
end
return 1`;

export const SCRIPTS = { register, unregister, purge, markStale, logEnds, putHead, held, expireBlocks, lock, unlock };

/** Hashed, as a cache key can hold a cookie or an API key. */
export function headsKey(key: string): string {
  return `${PREFIX}heads:${hash('sha256', key)}`;
}

/** An object's blocks share a hash tag, so that one script can reach them all. */
export function blockKey(id: string, number: number): string {
  return `${PREFIX}block:{${id}}:${number}`;
}

export function lockKey(name: string): string {
  return `${PREFIX}lock:${name}`;
}
