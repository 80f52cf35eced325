// The script does no harm in WebKit. Debian's build has no WebRTC, so nobody shares here. It is not Safari.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MARKUP_ROUTES, markupPath } from "../harness/native.js";
import { startSite } from "../harness/site.js";
import { encodedStream } from "../harness/streams.js";
import { launchWebKit } from "../harness/webkit.js";

const SOURCE = "/media/ts/index.m3u8";
const ERRORS = `<script>errors = [];
  for (const type of ["error", "unhandledrejection"]) addEventListener(type, (e) => errors.push(e.message ?? type), true)</script>`;
const NATIVE = `<video src="${SOURCE}" muted></video>`;
const WITH_HLS_JS = `<video muted></video><script src="/lib/hls.js"></script>
  <script>hls = new Hls(); hls.loadSource("${SOURCE}"); hls.attachMedia(video)</script>`;

/** Runs in the page. */
async function play() {
  await video.play();
  await reached(1);
  const own = performance
    .getEntriesByType("resource")
    .flatMap(({ name }) => name.match(/peeredge\/(\w+\.js)/)?.[1] ?? []);
  return { errors, isFed: appendedBytes > 0, own: [...new Set(own)].sort(), state: peeredge.stats().state };
}

test("pages play in WebKitGTK as they would without the script", async (t) => {
  await encodedStream("ts");
  const site = await startSite(undefined, { routes: MARKUP_ROUTES, reloadable: true });
  t.after(() => site.close());
  const webkit = await launchWebKit();
  t.after(() => webkit.close());
  const watch = async (body, at = site.url) => {
    await webkit.open(at + markupPath(ERRORS + body));
    return webkit.run(play);
  };

  assert.deepEqual(await watch(NATIVE), { errors: [], isFed: false, own: ["client.js"], state: "idle" });
  const withEngine = ["client.js", "engine.js"];
  assert.deepEqual(await watch(WITH_HLS_JS), { errors: [], isFed: true, own: withEngine, state: "off" });

  await site.reloadWith(["native_hls always"]);
  // Another address, at which the browser has no loader in its cache.
  const { own, ...always } = await watch(NATIVE, await site.entranceFrom("127.0.0.1"));
  assert.ok(own.includes("native.js"), `${own}`);
  assert.deepEqual(always, { errors: [], isFed: false, state: "off" });
});
