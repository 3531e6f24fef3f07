-- For wrk. Given an argument, it makes every URL a new one that starts with that text.
function init(args)
  if not args[1] then return end
  local count = 0
  request = function()
    count = count + 1
    return wrk.format(nil, wrk.path .. "&" .. args[1] .. "=" .. count)
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"requests": %d, "errors": %d, "seconds": %f, "p99_ms": %f}\n',
    summary.requests, errors.connect + errors.read + errors.write + errors.status + errors.timeout,
    summary.duration / 1e6, latency:percentile(99) / 1e3))
end
