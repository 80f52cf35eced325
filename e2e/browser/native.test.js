// A page with nothing but <video src="x.m3u8"> shares. slow/native*.test.js have the other ways, and the failures.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteFor } from "./harness/fixtures.js";
import {
  assertMoved,
  assertNative,
  gotWhollyFromPeers,
  MARKUP_ROUTES,
  openMarkup,
  ownFiles,
} from "./harness/native.js";

const VIDEO = '<video src="/media/ts/index.m3u8" autoplay muted></video>';

test("viewers of a bare video element share, and their page sees its own source", async (t) => {
  const site = await siteFor(t, { routes: MARKUP_ROUTES });
  const inShadow = `<p></p><script>root = document.querySelector("p").attachShadow({ mode: "closed" });
    root.innerHTML = '${VIDEO}'; video = root.firstChild</script>`;
  const leader = await openMarkup(site, inShadow);
  await assertMoved(leader);
  await leader.play(2);
  const viewer = await openMarkup(site, VIDEO);
  await assertMoved(viewer);
  await gotWhollyFromPeers(viewer);

  const url = `${site.url}/media/ts/index.m3u8`;
  const seen = await viewer.run(() => [video.src, video.currentSrc, video.getAttribute("src"), typeof Hls]);
  assert.deepEqual(seen, [url, url, "/media/ts/index.m3u8", "undefined"]);
});

test("with native_hls off, the browser plays by itself and loads only the loader", async (t) => {
  const viewer = await openMarkup(await siteFor(t, { routes: MARKUP_ROUTES, peers: ["native_hls off"] }), VIDEO);
  await assertNative(viewer);
  assert.deepEqual(ownFiles(viewer), ["client.js"]);
});
