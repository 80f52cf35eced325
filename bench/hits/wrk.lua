-- With a folder and a count as arguments, asks for that many segments in turn.
-- Without them wrk repeats its URL, and runs no Lua for a request.
function init(args)
  if #args == 0 then
    return
  end
  local before, after = wrk.format("GET", args[1] .. "@.ts"):match("^(.-)@(.*)$")
  local count, i = tonumber(args[2]), -1
  request = function()
    i = (i + 1) % count
    return before .. i .. after
  end
end

function done(summary)
  local e = summary.errors
  io.write(string.format("summary: %d replies %d bytes %d microseconds %d errors\n",
    summary.requests, summary.bytes, summary.duration, e.connect + e.read + e.write + e.status + e.timeout))
end
