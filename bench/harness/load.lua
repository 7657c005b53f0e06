-- For wrk. Arguments: a file of requests, each ended by a form feed, and optionally a file with the body that every response must have.
local threads = {}
local requests = {}
local turn = 0
wrong = 0

local function read(path)
  local file = assert(io.open(path, "rb"))
  local text = file:read("*a")
  file:close()
  return text
end

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  for text in read(args[1]):gmatch("(.-)\f") do
    table.insert(requests, text)
  end
  -- Where there is no such function, wrk does not hand responses to Lua, which would slow it down.
  if args[2] then
    local expected = read(args[2])
    response = function(status, _, body)
      if status ~= 200 or body ~= expected then wrong = wrong + 1 end
    end
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout + threads[1]:get("wrong")
  io.write(string.format("requests=%d bytes=%d failed=%d\n", summary.requests, summary.bytes, failed))
end
