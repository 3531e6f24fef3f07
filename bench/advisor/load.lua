-- For wrk. Asks for as many objects as its argument says, the low numbers more often.
function init(args)
  local objects = tonumber(args[1])
  request = function()
    return wrk.format(nil, "/" .. math.floor(objects * math.random() ^ 2) .. "?size=1KiB")
  end
end
