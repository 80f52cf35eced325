// The page and the media on different hosts.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFourShare } from "./harness/audience.js";
import { siteFor } from "./harness/fixtures.js";

test("a page shares media from another process with another prefix, with no option and no tag", async (t) => {
  const [www, media] = [await siteFor(t), await siteFor(t, { cors: true, peeredge: ["prefix /p2p"] })];
  const at = www.url.replace("127.0.0.1", "localhost");
  const watch = (settings) => www.watch("ts", { at, src: `${media.url}/media/ts/index.m3u8`, ...settings });
  for (const viewer of await assertFourShare(t, watch, [www.relay, media.relay])) {
    assert.ok(viewer.sockets.includes(`${media.url.replace("http", "ws")}/p2p/ws`));
    assert.doesNotMatch(viewer.logs.join("\n"), /WebSocket|CORS|Failed to load/);
  }
});
