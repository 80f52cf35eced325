// Pages that the edge does not serve as they are shown: on another host, out of a service worker, or under Trusted Types.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFourShare } from "../harness/audience.js";
import { assertShared, seeder, siteFor } from "../harness/fixtures.js";
import { startOrigin } from "../harness/origin.js";
import { watchPath } from "../harness/site.js";
import { encodedStream } from "../harness/streams.js";

const playlistOn = (site) => `${site.url}/media/ts/index.m3u8`;

test("with only the media behind peeredge, the tag alone is enough", async (t) => {
  const [www, media] = [await startOrigin(), await siteFor(t, { cors: true })];
  t.after(() => www.close());
  const page = { at: `http://localhost:${www.port}`, tag: `${media.url}/.peeredge/client.js`, src: playlistOn(media) };
  const viewers = await assertFourShare(t, (settings) => media.watch("ts", { ...page, ...settings }), [media.relay]);
  for (const viewer of viewers) assert.doesNotMatch(viewer.logs.join("\n"), /WebSocket|CORS|Failed to load/);
});

test("the consent of the page's site holds for media on another host", async (t) => {
  const [www, media] = [await siteFor(t, { peers: ["consent"] }), await siteFor(t, { cors: true })];
  await seeder(media, "ts", { buffer: 40 });

  // While the page's own site cannot be asked, nothing says that sharing is allowed.
  www.relay.faults.tracker = "refused";
  const viewer = await www.watch("ts", { src: playlistOn(media) });
  await viewer.playFor(2);
  assert.deepEqual(await viewer.heard("welcome"), []);

  www.relay.faults.tracker = undefined;
  await viewer.inState("awaiting-consent");
  assert.deepEqual(await viewer.said("join"), []);
  await viewer.run(() => peeredge.enable());
  await assertShared(viewer);
});

test("a page under Trusted Types shares, unless its list of policies lacks peeredge", async (t) => {
  const policy = "require-trusted-types-for 'script'";
  const site = await siteFor(t, {
    backend: (upstream) => `
      @all query policies=all
      header @all Content-Security-Policy "${policy}"
      @listed query policies=app policies=peeredge
      header @listed Content-Security-Policy "${policy}; trusted-types {query.policies}"
      reverse_proxy ${upstream}`,
  });
  const lists = ["all", "peeredge", "all", "peeredge"];
  const watch = (settings) => site.watch("ts", { policies: lists.pop(), ...settings });
  for (const viewer of await assertFourShare(t, watch, [site.relay])) {
    const assignText = () => Object.assign(document.createElement("script"), { src: "/any.js" });
    await assert.rejects(viewer.run(assignText), /TrustedScriptURL/);
    await viewer.close();
  }

  const refused = await site.watch("ts", { policies: "app" });
  await refused.inState("off");
  await refused.playFor(1);
  await refused.assertFaithful();
});

/** Stores the page that its own address names when it is installed, and shows that for each visit to /watch. */
const WORKER = `
  const page = new URLSearchParams(location.search).get("page");
  oninstall = (event) => event.waitUntil(caches.open("shell").then((cache) => cache.add(page)));
  onfetch = (event) => {
    if (event.request.mode === "navigate") event.respondWith(caches.match(page));
  };`;

test("a page that a service worker precached shares with one line in the page, or one in the Caddyfile", async (t) => {
  const site = await siteFor(t, {
    routes: { "/sw.js": () => ({ headers: { "content-type": "text/javascript" }, body: WORKER }) },
    backend: (upstream) =>
      `@shell query shell=*\nrequest_header @shell Sec-Fetch-Dest document\nreverse_proxy ${upstream}`,
  });
  await encodedStream("ts");
  async function watchPrecached(page, settings) {
    const viewer = await site.newViewer();
    await viewer.page.goto("/article");
    await viewer.run(
      async (worker) => {
        await navigator.serviceWorker.register(worker);
        await navigator.serviceWorker.ready;
      },
      `/sw.js?${new URLSearchParams({ page })}`,
    );
    assert.ok((await viewer.page.goto(watchPath("ts", settings))).fromServiceWorker());
    return viewer;
  }

  // A worker may check the page against a hash, so the edge changes nothing unasked.
  const unchanged = await watchPrecached("/watch", { paused: true, buffer: 2 });
  assert.equal(await unchanged.run(() => typeof peeredge), "undefined");
  await unchanged.close();

  const pages = ["/watch?tag=/.peeredge/client.js", "/watch?shell=1"];
  let opened = 0;
  await assertFourShare(t, (settings) => watchPrecached(pages[opened++ % 2], settings), [site.relay]);
});
