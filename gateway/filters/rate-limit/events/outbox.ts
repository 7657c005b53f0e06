// Usage becomes an event in Redis, before it is first sent, and stays there until the receiver has accepted it. So its id
// and amount never change, whoever sends it and however often. Meanwhile further usage waits in the ledger.
import type { RedisClient } from '../../../services/redis/connect.ts';
import { luaScript } from '../../../services/redis/script.ts';
import { DAY_MS } from '../calendar.ts';
import { DAY_BYTES, EVENT_BYTES, HOLD_MS, LUA_RECORDS, RECORDS_PREFIX, storedKeyOf } from '../records/layout.ts';
import { byCommand } from '../records/scan.ts';

export interface Outbox {
  /** Of the bucket. */
  readonly key: string;
  readonly events: Buffer;
}

/**
 * Keys: each bucket's record and outbox. Arguments: for each bucket the events to acknowledge, or an empty string to
 * turn its unsent usage into events. It returns the outboxes.
 */
const exchange = luaScript(`${LUA_RECORDS}
local function hasUsage(outbox)
  for at = 1, #outbox, ${EVENT_BYTES} do
    if unpackValue('<d', outbox, at) == 0 then return true end
  end
end

local function heldOn(r, day)
  local function part(window, held) return floor(window * ${HOLD_MS / DAY_MS} + 1e-6) == day and held or 0 end
  return part(r.window, r.held) + part(r.window - 1, r.heldBefore)
end

local outboxes = {}
for i, accepted in ipairs(ARGV) do
  local r, outbox = readRecord(values[2 * i - 1]), values[2 * i] or ''
  if string.sub(outbox, 1, #accepted) == accepted then outbox = string.sub(outbox, #accepted + 1) end
  local makes, days, isAllSent = accepted == '' and not hasUsage(outbox), {}, true
  for at = 1, #r.days, ${DAY_BYTES} do
    local day, total, sent = unpackValue('<Hdd', r.days, at)
    local due = total < sent and total - sent or math.max(0, total - sent - heldOn(r, day))
    if makes and due ~= 0 then
      outbox, sent = outbox .. pack('<ddddd', 0, day, due, now, math.min(now, (day + 1) * ${DAY_MS} - 1)), sent + due
    end
    days[#days + 1], isAllSent = pack('<Hdd', day, total, sent), isAllSent and total == sent
  end
  if outbox == '' and isAllSent then
    call('DEL', KEYS[2 * i])
  elseif outbox ~= values[2 * i] then
    put(2 * i, math.max(r.keepUntil - now, ${DAY_MS}), outbox)
    if makes and #days > 0 then call('SETRANGE', KEYS[2 * i - 1], '0', packHead(r) .. table.concat(days)) end
  end
  outboxes[i] = outbox
end
return outboxes
`);

function update(client: RedisClient, id: string, accepted: readonly Outbox[]): Promise<Outbox[]> {
  return byCommand(client, accepted, async (some) => {
    const keys = some.flatMap(({ key }) => [storedKeyOf('record', id, key), storedKeyOf('outbox', id, key)]);
    const outboxes = (await exchange(client, keys, ...some.map(({ events }) => events))) as Buffer[];
    return some.map(({ key }, i) => ({ key, events: outboxes[i] as Buffer }));
  });
}

/** The events of those buckets that have any. */
export async function collect(client: RedisClient, id: string, keys: readonly string[]): Promise<Outbox[]> {
  const outboxes = await update(
    client,
    id,
    keys.map((key) => ({ key, events: Buffer.alloc(0) })),
  );
  return outboxes.filter(({ events }) => events.length > 0);
}

export async function acknowledge(client: RedisClient, id: string, accepted: readonly Outbox[]): Promise<void> {
  await update(client, id, accepted);
}

const turn = luaScript(`${LUA_RECORDS}
if values[1] and ARGV[3] == '0' then return {0, values[1]} end
put(1, tonumber(ARGV[2]), ARGV[1])
return {1, ARGV[1]}
`);

/**
 * A lock, so that one process of the fleet sends a descriptor's events at a time. It only saves work: two senders would
 * do no harm.
 */
export async function takeTurn(
  client: RedisClient,
  id: string,
  sender: string,
  life: number,
  renews: boolean,
): Promise<{ isTaken: boolean; holder: string }> {
  const reply = await turn(client, [`${RECORDS_PREFIX}turn:${id}`], sender, String(life), renews ? '1' : '0');
  const [taken, holder] = reply as [number, Buffer];
  return { isTaken: taken === 1, holder: String(holder) };
}
