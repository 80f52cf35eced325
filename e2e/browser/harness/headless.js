// The built binary's headless peer, on a stream of a test's site.
import assert from "node:assert/strict";
import { CADDY, startProcess } from "./servers.js";
import { encodedStream } from "./streams.js";

/** Runs `caddy peeredge <args> <the stream's URL>` until the test ends, and resolves once its output matches `ready`. */
export async function startHeadless(t, site, stream, args, ready) {
  await encodedStream(stream);
  const url = `${site.url}/media/${stream}/index.${stream.includes("dash") ? "mpd" : "m3u8"}`;
  const peer = await startProcess(CADDY, ["peeredge", ...args, url], { ready });
  t.after(() => peer.close());
  return peer;
}

/** A headless viewer checks each block from a browser, and would report one that failed its digest. */
export function assertNoComplaint(troubles) {
  const complaints = ["wrong-bytes", "lied", "flooded", "malformed"].filter((name) => name in troubles);
  assert.deepEqual(complaints, []);
}
