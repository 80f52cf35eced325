// Which elements move to hls.js, which stay with the browser's own player, and what a move saves.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteFor } from "../harness/fixtures.js";
import { assertMoved, assertNative, MARKUP_ROUTES, openMarkup, ownFiles } from "../harness/native.js";
import { mediaAt } from "../harness/origin.js";
import { SEGMENT_SECONDS } from "../harness/streams.js";

const TS = "/media/ts/index.m3u8";
const videoOf = (url) => `<video src="${url}" autoplay muted></video>`;
const VIDEO = videoOf(TS);

const playlist = (body) => () => ({ headers: { "content-type": "application/vnd.apple.mpegurl" }, body });
const FAIRPLAY = '#EXT-X-SESSION-KEY:METHOD=SAMPLE-AES,URI="skd://key",KEYFORMAT="com.apple.streamingkeydelivery"';
const routes = {
  ...MARKUP_ROUTES,
  "/stream": playlist(`#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1500000\n${TS}\n`),
  "/drm.m3u8": playlist(`#EXTM3U\n${FAIRPLAY}\n#EXT-X-STREAM-INF:BANDWIDTH=1500000\n${TS}\n`),
};

/** Each case is a subtest with a viewer of its own, which leaves when the case ends. */
function casesOn(t, site) {
  return (name, body, options, check) =>
    t.test(name, async () => {
      const viewer = await openMarkup(site, body, { spy: false, ...options });
      await check(viewer).finally(() => viewer.close());
    });
}

const said = (viewer, pattern) => viewer.eventually(() => viewer.logs.some((line) => pattern.test(line)), pattern);

const staysNative = (pattern) => async (viewer) => {
  await said(viewer, pattern);
  await assertNative(viewer);
};

test("an element moves however it gets its URL", async (t) => {
  const run = casesOn(t, await siteFor(t, { routes }));
  const WAYS = {
    "the snippet that asks canPlayType first": `<video autoplay muted></video><script src="/lib/hls.js"></script><script>
      if (video.canPlayType("application/vnd.apple.mpegurl")) video.src = "${TS}"; else throw Error("no native HLS")</script>`,
    "a <source> whose type alone says HLS": `<!-- ${TS} --><video autoplay muted>
      <source src="/stream" type="application/x-mpegURL"></video>`,
    "a closed shadow root, with AES-128": `<p></p><script>root = document.querySelector("p").attachShadow({mode: "closed"});
      root.innerHTML = '${videoOf("/media/aes/index.m3u8")}'; video = root.firstChild</script>`,
    "a shadow root in the markup, with separate audio": `<p><template shadowrootmode="open">${videoOf("/media/cmaf/index.m3u8")}
      </template></p><script>video = document.querySelector("p").shadowRoot.firstChild</script>`,
    "an audio element": '<audio src="/media/cmaf/media_1.m3u8" ></audio>',
    "an element outside the document, with byte ranges": `<script>video = document.createElement("video"); video.muted = true;
      video.setAttribute("src", "/media/tsranges/index.m3u8"); video.play()</script>`,
  };
  for (const [name, body] of Object.entries(WAYS)) {
    await run(name, body, {}, async (viewer) => {
      // Sound plays only after a gesture, and the driver's call counts as one.
      if (body.startsWith("<audio")) await viewer.play();
      await assertMoved(viewer);
      await viewer.inState("connected");
      assert.equal(ownFiles(viewer).includes("hls.js"), !body.includes("/lib/hls.js"));
    });
  }
});

test("a player that comes late takes a moved element as it would any other", async (t) => {
  const viewer = await openMarkup(await siteFor(t, { routes }), `${VIDEO}<!-- /media/fmp4/ -->`);
  await assertMoved(viewer);
  await viewer.page.addScriptTag({ url: "/lib/hls.js" });
  await viewer.run(() => {
    const player = new Hls({ startPosition: 100 });
    player.loadSource("/media/fmp4/index.m3u8");
    player.attachMedia(video);
  });
  await viewer.until(() => video.currentTime > 100.5 && video.currentSrc.startsWith("blob:"));
  assert.deepEqual([await viewer.run(() => video.error), viewer.exceptions], [null, []]);
});

test("viewers share a stream that another host of the site serves", async (t) => {
  const site = await siteFor(t, { routes, cors: true });
  const body = videoOf(site.url.replace("127.0.0.1", "localhost") + TS);
  const leader = await openMarkup(site, body);
  await assertMoved(leader);
  await leader.play(2);
  const viewer = await openMarkup(site, body);
  await assertMoved(viewer);
  await viewer.until(() => peeredge.stats().peerBytes > 0);
});

/** Runs in the page: makes the element fail while it plays, and returns what the page then sees. */
async function playThrough(fault) {
  const heard = [];
  const types = "error abort emptied loadstart loadedmetadata pause play seeking seeked ended".split(" ");
  for (const type of types) video.addEventListener(type, () => heard.push(type));
  const times = [];
  video.addEventListener("timeupdate", () => times.push(video.currentTime));
  const from = video.currentTime;
  await window[fault]?.();
  while (video.outerHTML.includes("blob:")) await new Promise((resolve) => setTimeout(resolve, 20));
  const leftAt = video.currentTime;
  await reached(leftAt + 1);
  const steps = times.map((time, i) => time - (times[i - 1] ?? from));
  return { heard, wentBack: steps.some((step) => step < -0.2), isPastStart: leftAt > 2, paused: video.paused };
}

test("after a failure, the browser's own player goes on from the same position", async (t) => {
  const site = await siteFor(t, { routes });
  const run = casesOn(t, site);
  const goesOn = (fault) => async (viewer) => {
    await assertMoved(viewer);
    await viewer.until(() => video.currentTime > 2.5);
    await viewer.run(`void (${playThrough})("${fault}").then((seen) => (window.seen = seen))`);
    await viewer.until(() => window.seen);
    assert.deepEqual(await viewer.run(() => seen), { heard: [], wentBack: false, isPastStart: true, paused: false });
  };
  // The first is a box that is shorter than its own header, and the second an empty `free` box.
  const SPOILT = { "do not decode": "\\0\\0\\0\\x02moof", "hold no media": "\\0\\0\\0\\bfree" };
  for (const [fault, bytes] of Object.entries(SPOILT)) {
    const spoil = `spoil = () => { const { appendBuffer } = SourceBuffer.prototype;
      SourceBuffer.prototype.appendBuffer = function () { appendBuffer.call(this, new TextEncoder().encode("${bytes}")) } }`;
    await run(`bytes that ${fault}`, `${VIDEO}<script>${spoil}</script>`, {}, goesOn("spoil"));
  }

  const byScript = (route) => (/xhr|fetch/.test(route.request().resourceType()) ? route.abort() : route.continue());
  await run("a segment that no script can get", VIDEO, { intercept: ["**/seg17.ts", byScript] }, async (viewer) => {
    await goesOn()(viewer);
    await said(viewer, /hls.js could not play it/);
  });

  const protect = `protect = async () => {
    const wish = { videoCapabilities: [{ contentType: 'video/mp4; codecs="avc1.42c014"' }] };
    const access = await navigator.requestMediaKeySystemAccess("org.w3.clearkey", [wish]);
    await video.setMediaKeys(await access.createMediaKeys()) }`;
  await run("a page that turns to EME", `${VIDEO}<script>${protect}</script>`, {}, goesOn("protect"));

  const hang = "hang = () => { SourceBuffer.prototype.appendBuffer = () => {}; video.playbackRate = 8 }";
  await run("a stall without an error", `${VIDEO}<script>${hang}</script>`, {}, goesOn("hang"));

  const cast =
    "cast = () => void video.remote.prompt().then(() => 'chosen', (error) => error.name).then((end) => prompted = end)";
  const castPage = `${VIDEO}<script>${cast}</script>`;
  const promptOf = async (viewer) => {
    await viewer.until(() => window.prompted);
    return viewer.run(() => prompted);
  };
  await run("remote playback", castPage, {}, async (viewer) => {
    await goesOn("cast")(viewer);
    const unmoved = await openMarkup(site, castPage, { at: `http://127.0.0.1:${site.origin.port}` });
    await assertNative(unmoved);
    await unmoved.run(() => cast());
    assert.equal(await promptOf(viewer), await promptOf(unmoved));
  });
});

test("an element that cannot move plays natively, and the console says why", async (t) => {
  const site = await siteFor(t, { routes, cors: true });
  const run = casesOn(t, site);
  await run("a policy without blob:", VIDEO, { csp: "media-src 'self'" }, staysNative(/add blob: to its media-src/));
  await run("a policy without connections", VIDEO, { csp: "connect-src 'none'" }, staysNative(/connect-src$/));
  const refuse = ["**/.peeredge/hls.js*", (route) => route.abort()];
  await run("hls.js does not load", VIDEO, { intercept: refuse }, staysNative(/hls.js did not load/));
  await run("a playlist for EME", `${videoOf("/drm.m3u8")}<!-- ${TS} -->`, {}, async (viewer) => {
    await said(viewer, /needs EME/);
    await viewer.until(() => !video.outerHTML.includes("blob:"));
    assert.equal(await viewer.run(() => appendedBytes), 0);
  });
  await run("another site's stream", videoOf(`http://localhost:${site.origin.port}${TS}`), {}, async (viewer) => {
    await assertNative(viewer);
    assert.deepEqual([ownFiles(viewer), viewer.sockets], [["client.js", "native.js"], []]);
  });

  // The scripts as a build without hls.js serves them. A real one would take minutes to link.
  const withoutPlayer = async (route) => {
    const script = await (await fetch(route.request().url())).text();
    const body = script.replace(/,\\"player\\":\\"[^"]*"|hls\.js\?v=\w+/, "");
    await route.fulfill({ contentType: "text/javascript", body });
  };
  const intercept = [/peeredge\/(client|native)\.js/, withoutPlayer];
  await run("a build without hls.js", VIDEO, { intercept }, staysNative(/this build has no hls.js/));
  await run(
    "but the page's own will do",
    `${VIDEO}<script src="/lib/hls.js"></script>`,
    { intercept },
    async (viewer) => {
      await assertMoved(viewer);
      assert.equal(ownFiles(viewer).includes("hls.js"), false);
    },
  );

  const late = {};
  late.promise = new Promise((resolve) => Object.assign(late, { resolve }));
  const delay = ["**/.peeredge/hls.js*", (route) => late.promise.then(() => route.continue())];
  await run("hls.js is slow, and the element moves when it has come", VIDEO, { intercept: delay }, async (viewer) => {
    await assertNative(viewer);
    const before = await viewer.run(() => video.currentTime);
    late.resolve();
    await viewer.until(() => appendedBytes > 0);
    assert.ok((await viewer.run(() => video.currentTime)) >= before);
    await assertMoved(viewer);
  });
});

test("a playlist whose URL works only once plays natively", async (t) => {
  const used = new Set();
  const once = (token) => {
    if (used.has(token)) return { status: 403 };
    used.add(token);
    const { headers, body } = routes["/stream"]();
    return { headers: { ...headers, "cache-control": "no-store" }, body };
  };
  const singleUse = { "/once.m3u8": (query) => once(query.get("token")), "/k3y/once.m3u8": () => once("k3y") };
  const run = casesOn(t, await siteFor(t, { routes: { ...routes, ...singleUse } }));
  const refused = staysNative(/cannot read the playlist/);
  await run("in the markup", `${videoOf("/once.m3u8?token=1")}<!-- ${TS} -->`, {}, refused);
  for (const url of ["/once.m3u8?token=2", "/k3y/once.m3u8"]) {
    await run(`${url} after a stream that moved`, VIDEO, {}, async (viewer) => {
      await assertMoved(viewer);
      await viewer.run((src) => void Object.assign(video, { src }), url);
      await viewer.run("appendedBytes = 0");
      await refused(viewer);
    });
  }
  await run("a signed URL that works again moves", videoOf(`${TS}?token=3`), {}, assertMoved);
});

test("what the edge does not serve as HLS is left alone", async (t) => {
  const site = await siteFor(t, { routes });
  const run = casesOn(t, site);
  // A balancer sends this path straight to the origin.
  const bypass = async (route) => {
    const reply = await fetch(`http://127.0.0.1:${site.origin.port}${TS}`);
    await route.fulfill({ contentType: reply.headers.get("content-type"), body: await reply.text() });
  };
  await run("a playlist that bypasses peeredge", VIDEO, { intercept: [`**${TS}`, bypass] }, async (viewer) => {
    await viewer.until(() => performance.getEntriesByType("resource").some(({ name }) => name.includes("/hls.js")));
    await assertNative(viewer);
  });
  const sources = `<source src="/media/ranges/all.mp4"><source src="${TS}" type="application/x-mpegURL">`;
  await run("an MP4 ahead of an HLS <source>", `<video autoplay muted>${sources}</video>`, {}, async (viewer) => {
    await assertNative(viewer);
    assert.deepEqual([ownFiles(viewer), viewer.sockets], [["client.js", "native.js"], []]);
  });
});

test("nothing moves for a viewer who would not share", async (t) => {
  const site = await siteFor(t, { routes, reloadable: true });
  const run = casesOn(t, site);
  const loadsOnly = (files) => async (viewer) => {
    await assertNative(viewer);
    assert.deepEqual([ownFiles(viewer), viewer.sockets], [files, []]);
  };
  const movesOnceEnabled = (files) => async (viewer) => {
    await loadsOnly(files)(viewer);
    await viewer.run(() => peeredge.enable());
    await assertMoved(viewer);
    await viewer.inState("connected");
  };
  const sayNo = () => localStorage.setItem("peeredge.v1.disabled", "1");
  const control = () => Object.defineProperty(navigator, "globalPrivacyControl", { value: true });
  await run("Global Privacy Control", VIDEO, { prepare: control }, loadsOnly(["client.js"]));
  await run("disable()", VIDEO, { prepare: sayNo }, movesOnceEnabled(["client.js"]));
  await site.reloadWith(["consent"]);
  await run("consent", VIDEO, {}, movesOnceEnabled(["client.js", "native.js"]));
  await site.reloadWith(["rollout 0%"]);
  await run("rollout", VIDEO, {}, loadsOnly(["client.js", "native.js"]));
});

test("a browser that is untested moves only with native_hls always, also by ManagedMediaSource", async (t) => {
  const site = await siteFor(t, { routes, reloadable: true });
  const run = casesOn(t, site);
  const poseAs = (name, value) => `Object.defineProperty(navigator, "${name}", { value: ${JSON.stringify(value)} });`;
  const apple = poseAs("vendor", "Apple Computer, Inc.") + poseAs("userAgent", "Mozilla/5.0 (iPhone) Safari/604.1");
  const android = poseAs("userAgent", "Mozilla/5.0 (Linux; Android 10; K) Chrome/142.0.0.0 Mobile Safari/537.36");
  for (const [name, pose] of Object.entries({ apple, android })) {
    await run(`auto, ${name}`, VIDEO, { prepare: `() => { ${pose} }` }, async (viewer) => {
      await assertNative(viewer);
      assert.deepEqual(ownFiles(viewer), ["client.js"]);
    });
  }
  const tablet = `() => { ${poseAs("maxTouchPoints", 5)} matchMedia = () => ({ matches: true }) }`;
  await run("auto, a tablet that asks for desktop sites", VIDEO, { prepare: tablet }, assertNative);
  await site.reloadWith(["native_hls always"]);
  await run("always, android", VIDEO, { prepare: `() => { ${android} }` }, assertMoved);
  const prepare = `() => { ${apple} window.ManagedMediaSource = MediaSource; delete window.MediaSource }`;
  await run("always, apple", VIDEO, { prepare }, assertMoved);
});

test("player_script may be a URL, and the page's own loader of modules never sees that script", async (t) => {
  const site = await siteFor(t, { routes, peers: ["player_script ORIGIN/lib/hls.js"] });
  const amd = "<script>defined = 0; define = () => defined++; define.amd = {}</script>";
  const viewer = await openMarkup(site, amd + VIDEO);
  await assertMoved(viewer);
  assert.deepEqual(await viewer.run(() => [defined, "Hls" in window, "module" in window]), [0, false, false]);
  assert.ok(viewer.requests.some(({ path }) => path === "/lib/hls.js"));
});

/** Runs in the page. It moves on whenever the buffer is full, since a busy machine cannot keep up a high speed. */
function hurry() {
  video.pause();
  setInterval(() => {
    if (!video.seeking && video.buffered.end(video.buffered.length - 1) > video.currentTime + 26)
      video.currentTime += 10;
  }, 50);
}

test("four viewers of a bare video element take at least 60% from each other, counted on the wire", async (t) => {
  const site = await siteFor(t, { routes });
  const viewers = [];
  while (viewers.length < 4) {
    viewers.push(await openMarkup(site, videoOf("/media/fmp4/index.m3u8"), { spy: false }));
    await assertMoved(viewers.at(-1));
    await viewers.at(-1).run(hurry);
  }
  for (const viewer of viewers) await viewer.until(() => video.buffered.end(video.buffered.length - 1) > 159);

  // Each segment counts once, however often a viewer was fed it.
  let playedBytes = 0;
  for (const viewer of viewers) {
    const seconds = await viewer.run(() => video.buffered.end(video.buffered.length - 1));
    for (let number = 0; number < Math.floor(seconds / SEGMENT_SECONDS); number++) {
      playedBytes += (await mediaAt(`/media/fmp4/seg${number}.m4s`)).length;
    }
  }
  const offload = 1 - site.relay.sent.allBytes / playedBytes;
  t.diagnostic(`offload ${(100 * offload).toFixed(1)}%`);
  assert.ok(offload >= 0.6, `offload is ${offload}`);
});
