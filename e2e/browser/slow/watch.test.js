// What the watch page does and says when a site, a link or a browser is not the usual one.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteFor } from "../harness/fixtures.js";
import { mediaAt, page, SESSION } from "../harness/origin.js";
import { openPage, watchPageOf } from "../harness/watchpage.js";

const FILM = "/media/ts/index.m3u8";

const says = (viewer, role, text) => viewer.page.getByRole(role).filter({ hasText: text }).waitFor();
const plays = (viewer) => viewer.until(() => video.currentTime > 0.3);
const button = (viewer, name) => viewer.page.getByRole("button", { name, exact: true });

/** A page that frames another, on the origin's own port. */
const framing = { "/blog": (query) => page(`<iframe width="480" height="340" src="${query.get("frame")}"></iframe>`) };
const blogOf = (site, frame) => `http://127.0.0.1:${site.origin.port}/blog?${new URLSearchParams({ frame })}`;

test("the page says why a path does not play", async (t) => {
  const playlist = (body) => () => ({ headers: { "content-type": "application/vnd.apple.mpegurl" }, body });
  const routes = {
    "/busy.m3u8": () => ({ status: 503 }),
    "/members.m3u8": () => ({ status: 403 }),
    "/away.m3u8": () => ({ status: 302, headers: { location: `http://127.0.0.1:${site.origin.port}${FILM}` } }),
    "/empty.m3u8": playlist("#EXTM3U\n"),
    "/holes.m3u8": playlist("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nabsent.ts\n#EXT-X-ENDLIST\n"),
    "/notes.txt": () => ({ body: "no video" }),
  };
  const site = await siteFor(t, { routes, cors: true });
  const viewer = await openPage(site, "/article");
  for (const [src, words] of Object.entries({
    "/<img src=x onerror=alert(1)>.m3u8": "This stream was not found (404)",
    "/members.m3u8": "The site refuses this stream (403)",
    "/busy.m3u8": "could not send this stream (503)",
    "/away.m3u8": "leads to another site",
    "/media/dash/index.mpd": "cannot play DASH",
    "/article": "a web page, not a stream",
    "/empty.m3u8": "empty or damaged",
    "/holes.m3u8": "This part of the stream was not found (404)",
    "/notes.txt": "cannot play this file",
  })) {
    await viewer.page.goto(watchPageOf(src));
    await says(viewer, "alert", words);
    assert.equal(await viewer.page.locator("h1").textContent(), src.slice(1));
  }
  assert.deepEqual(viewer.exceptions, []);

  await viewer.page.goto(watchPageOf("//other.test/film.m3u8"));
  await says(viewer, "heading", "not a path on this site");
  await viewer.page.keyboard.press("Tab");
  await viewer.page.keyboard.type(FILM);
  await Promise.all([viewer.page.waitForURL(/media/), viewer.page.keyboard.press("Enter")]);
  await plays(viewer);
});

test("a viewer who was refused plays once it has signed in", async (t) => {
  const site = await siteFor(t, { login: true });
  const viewer = await openPage(site, watchPageOf(FILM));
  await says(viewer, "alert", "(403)");
  await viewer.page.context().addCookies([{ ...SESSION, url: site.url }]);
  await button(viewer, "Try again").press("Enter");
  await plays(viewer);
});

test("what cannot be shared still plays, and the page says why", async (t) => {
  const segment = await mediaAt("/media/ts/seg0.ts");
  const routes = {
    "/own.m3u8": () => ({
      body: `#EXTM3U\n#EXT-X-TARGETDURATION:2\n${"#EXT-X-DISCONTINUITY\n#EXTINF:2,\nown.ts\n".repeat(9)}#EXT-X-ENDLIST\n`,
    }),
    "/own.ts": () => ({ headers: { "cache-control": "private" }, body: segment }),
  };
  const site = await siteFor(t, { routes, reloadable: true });
  const withoutPlayer = ({ page }) =>
    page.route(/\/watch\?/, async (route) => {
      const response = await route.fetch();
      await route.fulfill({ response, body: (await response.text()).replace(/data-player="[^"]+"/, 'data-player=""') });
    });
  const wantPlaying = async (src, words, options) => {
    const viewer = await openPage(site, watchPageOf(src), options);
    await says(viewer, "status", words);
    await plays(viewer);
    assert.deepEqual(await viewer.run(() => violations), []);
    await viewer.close();
  };
  await wantPlaying("/media/ranges/all.mp4", "this is a plain file");
  await wantPlaying("/own.m3u8", "does not offer this stream for sharing");
  await wantPlaying(FILM, "this site has no hls.js", { before: withoutPlayer });
  await wantPlaying(FILM, "Global Privacy Control", { prepare: () => (navigator.globalPrivacyControl = true) });
  await site.reloadWith(["player_script ORIGIN/absent.js"]);
  await wantPlaying(FILM, "hls.js did not load");
  await site.reloadWith("off");
  await wantPlaying(FILM, "this site has sharing turned off");
});

test("the page works under a site's policy that replaces its own", async (t) => {
  const under = async (policy) => {
    const backend = (upstream) =>
      `header {\nContent-Security-Policy "${policy}"\n-Server\n}\nreverse_proxy ${upstream}`;
    const site = await siteFor(t, { backend });
    return () => openPage(site, watchPageOf(FILM));
  };
  const viewer = await (await under("default-src 'self'"))();
  await says(viewer, "status", "add blob: to media-src");
  await plays(viewer);
  assert.equal(await viewer.run(() => getComputedStyle(document.body).margin), "0px");

  const open = await under("default-src 'self'; media-src 'self' blob:");
  for (const viewer of [await open(), await open()]) {
    await says(viewer, "status", "Sharing with 1 other viewer.");
    await plays(viewer);
  }
});

test("with consent, the page asks, and makes no link until the viewer agrees", async (t) => {
  const peers = ["consent", "player_script ORIGIN/lib/hls.js"];
  const site = await siteFor(t, { peeredge: ["inject off", "prefix /p2p/v1"], peers });
  const address = watchPageOf("/media/cmaf/index.m3u8", "/p2p/v1");
  const prepare = () => {
    window.links = 0;
    window.RTCPeerConnection = new Proxy(RTCPeerConnection, {
      construct: (target, args) => ++links && new target(...args),
    });
  };
  const [first, second] = [await openPage(site, address), await openPage(site, address, { prepare })];
  await button(first, "Share").press("Enter");
  await first.inState("connected");
  await says(second, "status", "Share this video with other viewers?");
  await plays(second);
  assert.ok(await second.page.getByText("see each other’s IP addresses").isVisible());
  await button(second, "Don’t share").press("Enter");
  await second.page.reload();
  await says(second, "status", "You have turned sharing off.");
  await second.page.getByText(/^From the edge(?!0\.0)\d/).waitFor();
  assert.equal(await second.run(() => links), 0);

  await button(second, "Share").press("Enter");
  for (const viewer of [first, second]) await viewer.run(() => void Object.assign(video, { currentTime: 45 }));
  await says(second, "status", "Sharing with 1 other viewer.");
  await button(second, "Stop sharing").press("Enter");
  await second.inState("disabled");
});

test("the page plays and shares in another site's frame", async (t) => {
  const site = await siteFor(t, { routes: framing });
  const viewers = [];
  for (let count = 0; count < 2; count++)
    viewers.push(await openPage(site, blogOf(site, site.url + watchPageOf(FILM))));
  for (const viewer of viewers) {
    await viewer.page.frameLocator("iframe").getByText("Sharing with 1 other viewer.").waitFor();
    const [, frame] = viewer.page.frames();
    await viewer.eventually(() => frame.evaluate(() => video.currentTime > 0.3));
    assert.ok(await frame.evaluate(() => document.documentElement.scrollHeight <= innerHeight), "the frame scrolls");
  }
});

test("another site's frame does not pass a guard against hotlinks, unless page_origins names that site", async (t) => {
  const backend = (upstream) => `@hotlink {
    path /media/*
    not expression \`{header.Referer}.startsWith("http://" + {http.request.hostport} + "/")\`
  }
  respond @hotlink 403
  reverse_proxy ${upstream}`;
  const site = await siteFor(t, { routes: framing, backend, reloadable: true });
  const viewer = await openPage(site, watchPageOf(FILM));
  await plays(viewer);
  // A browser that has played the stream holds it in its cache.
  const guest = await openPage(site, blogOf(site, site.url + watchPageOf(FILM)));
  await guest.page.frameLocator("iframe").getByText("refuses this stream (403)").waitFor();

  await site.reloadWith(["page_origins ORIGIN"]);
  await guest.page.reload();
  await guest.eventually(() => guest.page.frames()[1].evaluate(() => window.video?.currentTime > 0.3));

  await site.reloadWith(["page_origins https://www.example.com"]);
  await guest.page.reload();
  await guest.eventually(() => guest.logs.some((line) => line.includes("frame-ancestors")));
});
