-- For wrk. With "fresh TEXT", every URL is a new one: the path, then &TEXT=1, 2 and so on.
-- With "random COUNT SEED", each request is for one of the objects /1 to /COUNT.
function init(args)
  if args[1] == "fresh" then
    local count = 0
    request = function()
      count = count + 1
      return wrk.format(nil, wrk.path .. "&" .. args[2] .. "=" .. count)
    end
  elseif args[1] == "random" then
    local query, count = wrk.path:match("%?.*"), tonumber(args[2])
    math.randomseed(tonumber(args[3]))
    request = function() return wrk.format(nil, "/" .. math.random(count) .. query) end
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests": %d, "received": %.0f, "errors": %d, "seconds": %f, "p99_ms": %f}\n',
    summary.requests, summary.bytes,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout,
    summary.duration / 1e6, latency:percentile(99) / 1e3))
end
