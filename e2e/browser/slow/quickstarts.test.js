// Pages as the players' own quick-starts have them, with one of our streams as the source.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { buildSync } from "esbuild";
import { seeder, siteFor } from "../harness/fixtures.js";
import { gotWhollyFromPeers, MARKUP_ROUTES, openMarkup, ownFiles } from "../harness/native.js";
import { REPOSITORY } from "../harness/streams.js";

const SOURCE = "/media/ts/index.m3u8";
const NPM = "https://cdn.jsdelivr.net/npm";

/** `button` is what a viewer clicks. `isMoved` says that the player leaves HLS to the browser. */
const QUICK_STARTS = {
  Plyr: {
    body: `<link rel="stylesheet" href="${NPM}/plyr/dist/plyr.css">
      <video id="player" playsinline controls><source src="${SOURCE}" type="application/x-mpegURL"></video>
      <script src="${NPM}/plyr/dist/plyr.js"></script><script>const player = new Plyr("#player")</script>`,
    button: ".plyr__control--overlaid",
    isMoved: true,
  },
  Vidstack: {
    body: `<link rel="stylesheet" href="${NPM}/vidstack/player/styles/default/theme.css">
      <link rel="stylesheet" href="${NPM}/vidstack/player/styles/default/layouts/video.css">
      <script src="${NPM}/vidstack/cdn/with-layouts/vidstack.js" type="module"></script>
      <media-player title="A film" src="${SOURCE}"><media-provider></media-provider>
      <media-video-layout></media-video-layout></media-player>`,
    button: "media-player[data-can-play] media-play-button",
  },
  Clappr: {
    body: `<script src="${NPM}/@clappr/player/dist/clappr.min.js"></script><div id="player"></div>
      <script>var player = new Clappr.Player({source: "${SOURCE}", parentId: "#player"})</script>`,
    button: ".player-poster",
  },
  "mux-player": {
    body: `<script src="${NPM}/@mux/mux-player/dist/mux-player.js"></script><mux-player src="${SOURCE}"></mux-player>`,
    button: "media-play-button:visible",
  },
  "Video.js": {
    body: `<link href="${NPM}/video.js/dist/video-js.css" rel="stylesheet">
      <video class="video-js" controls preload="auto" data-setup="{}"><source src="${SOURCE}" type="application/x-mpegURL"></video>
      <script src="${NPM}/video.js/dist/video.min.js"></script>`,
    button: ".vjs-big-play-button",
  },
};

/** Stands in for the CDN with the pinned packages. Anything else, such as a player's analytics, goes nowhere. */
function fromPackages(route) {
  const [, name, file] =
    route
      .request()
      .url()
      .match(/\/npm\/((?:@[^/]+\/)?[^/@]+)[^/]*(\/[^?+]*[^?+/])/) ?? [];
  const path = name && join(REPOSITORY, "node_modules", name, file);
  if (!path || !existsSync(path)) return route.fulfill({ contentType: "text/javascript", headers: CORS });
  if (!route.request().url().endsWith("/+esm")) return route.fulfill({ path, headers: CORS });
  // With this suffix, the CDN bundles a module with its imports.
  const [{ text }] = buildSync({ entryPoints: [path], bundle: true, format: "esm", write: false }).outputFiles;
  return route.fulfill({ contentType: "text/javascript", body: text, headers: CORS });
}

const CORS = { "access-control-allow-origin": "*" };

/** Runs in the page. Whichever hls.js a move uses, it begins with a MediaSource that native.js has asked for. */
function noteMoves() {
  Error.stackTraceLimit = 50;
  window.wasMoved = false;
  const { createObjectURL } = URL;
  URL.createObjectURL = (source) => {
    wasMoved ||= source instanceof MediaSource && new Error().stack.includes("/.peeredge/native.js");
    return createObjectURL(source);
  };
}

test("the players' quick-starts share", async (t) => {
  const site = await siteFor(t, { routes: MARKUP_ROUTES });
  await seeder(site, "ts", { buffer: 160 });
  for (const [name, { body, button, isMoved = false }] of Object.entries(QUICK_STARTS)) {
    await t.test(name, async (t) => {
      const viewer = await openMarkup(site, body, { intercept: [/^https:/, fromPackages], prepare: noteMoves });
      t.after(() => viewer.close());
      await viewer.page.setViewportSize({ width: 700, height: 420 });
      await viewer.page.locator(button).first().click();
      await viewer.page
        .locator("video")
        .first()
        .evaluate((element) => void Object.assign(window, { video: element }));
      await viewer.playFor(0.5);
      await viewer.linked();
      // Some players have buffered a minute before their first link is up.
      await viewer.run(() => void Object.assign(video, { currentTime: 110 }));
      await viewer.until(() => video.currentTime > 110.5);
      await gotWhollyFromPeers(viewer);

      assert.deepEqual(viewer.exceptions, []);
      assert.equal(await viewer.run(() => wasMoved), isMoved);
      assert.equal(ownFiles(viewer).includes("hls.js"), isMoved);
    });
  }
});
