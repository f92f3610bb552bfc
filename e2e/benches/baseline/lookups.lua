-- A wrk script: requests each path of the file it is given in turn, then prints one line of figures.
-- luacheck: globals init request done, read globals wrk

local requests, place = {}, 0

function init(arguments)
  for path in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("GET", path)
  end
  -- Each collection would walk all of these, and stall every connection meanwhile.
  collectgarbage("stop")
end

function request()
  place = place % #requests + 1
  return requests[place]
end

function done(summary, latency)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  local seconds, mean, p99 = summary.duration / 1e6, latency.mean / 1e3, latency:percentile(99) / 1e3
  print(table.concat({ summary.requests, seconds, mean, p99, errors.status, broken }, " "))
end
