// A page must not notice that its element was moved to hls.js. Each script below runs twice: on the origin's own
// page, where Chromium plays by itself, and on the site. Both runs must note the same, and hear the same events.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteFor } from "../harness/fixtures.js";
import { MARKUP_ROUTES, openMarkup } from "../harness/native.js";

const TS = "/media/ts/index.m3u8";
const FMP4 = "/media/fmp4/index.m3u8";
const SHORT = "/media/ts-4/index.m3u8";
const POSTER = "data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg' width='160' height='90'/>";

/** Runs in the page. How often the other events come, and when, depends on the network. */
function listen() {
  window.heard = [];
  const types =
    "loadstart abort emptied error loadedmetadata loadeddata play playing pause seeking seeked ended ratechange";
  let isStalled = false;
  const note = ({ type, target }) => {
    if (!(target instanceof HTMLMediaElement)) return;
    const endsStall = type === "playing" && isStalled;
    if (type === "waiting") isStalled = heard.lastIndexOf("playing") > heard.lastIndexOf("play");
    if (type === "play" || type === "playing") isStalled = false;
    if (type !== "waiting" && !endsStall) heard.push(type);
  };
  for (const type of [...types.split(" "), "waiting"]) addEventListener(type, note, true);
  window.after = async (type) => heard.includes(type) || once(type);
  window.state = () => {
    const { src, currentSrc, paused, ended, preload, poster, controls, videoWidth, playbackRate, error } = video;
    const [duration, attribute] = [`${Math.round(video.duration)}`, video.getAttribute("src")];
    const seen = { src, currentSrc, attribute, paused, ended, preload, poster, controls, videoWidth, playbackRate };
    return JSON.stringify({ ...seen, duration, error: error?.code }).replaceAll(location.origin, "");
  };
  window.outcome = (promise) => promise.then(() => "resolved").catch(({ name }) => name);
  /** Waits for hls.js, where there is a script that could bring it. */
  window.settled = async () => {
    const isFed = () => (window.peeredge ? appendedBytes > 0 : true) && video.buffered.length > 0;
    while (!isFed() || video.readyState < 4) await new Promise((resolve) => setTimeout(resolve, 20));
  };
}

const SCRIPTS = {
  "autoplay, pause, a seek and another speed": [
    `<video src="${TS}" autoplay muted controls></video>`,
    async () => {
      await settled();
      await reached(0.5);
      const notes = [state()];
      video.pause();
      await once("pause");
      video.currentTime = 100;
      notes.push(video.seeking, video.currentTime);
      await once("seeked");
      video.playbackRate = 2;
      notes.push(Math.round(video.currentTime), await outcome(video.play()));
      await reached(100.5);
      return [...notes, state(), Math.round(video.seekable.end(0)), video.played.length];
    },
  ],
  "play() straight after src, with a start position and a speed": [
    `<video muted></video><!-- ${FMP4} -->`,
    async () => {
      video.src = "/media/fmp4/index.m3u8";
      video.currentTime = 20;
      video.playbackRate = 1.5;
      const notes = [await outcome(video.play())];
      await settled();
      await reached(20.5);
      // Chromium's own player starts there without a seek.
      heard = heard.filter((type) => !type.startsWith("seek"));
      return [...notes, state(), Math.round(video.played.start(video.played.length - 1))];
    },
  ],
  "a <source> after one that fails, with a poster and a text track": [
    `<video muted poster="${POSTER}"><source src="/none.webm"><source src="${TS}" type="application/x-mpegURL">
     <track default srclang="en" src="/captions.vtt"></video>`,
    async () => {
      await settled();
      const notes = [state(), video.currentTime, video.hasAttribute("src"), video.children.length];
      await video.play();
      await reached(0.5);
      return [...notes, [...video.textTracks].map(({ mode, activeCues }) => [mode, activeCues[0].text])];
    },
  ],
  "preload=none, which loads nothing before play()": [
    `<video src="${TS}" preload="none" muted></video>`,
    async () => {
      await after("loadstart");
      await new Promise((resolve) => setTimeout(resolve, 1000));
      const asked = performance.getEntriesByType("resource").filter(({ name }) => name.includes("/media/"));
      const notes = [state(), video.readyState, asked.length, await outcome(video.play())];
      await settled();
      return [...notes, state()];
    },
  ],
  "autoplay that the page has called off": [
    `<video src="${TS}" autoplay muted></video><script>video.pause()</script>`,
    async () => {
      await settled();
      return [state(), video.currentTime];
    },
  ],
  "a change of source, load(), and no source": [
    `<video src="${TS}" autoplay muted></video><!-- ${FMP4} -->`,
    async () => {
      const notes = [];
      for (const change of [() => video.setAttribute("src", "/media/fmp4/index.m3u8"), () => video.load(), () => {}]) {
        await settled();
        await reached(0.5);
        notes.push(state());
        appendedBytes = 0;
        change();
        notes.push(video.readyState, Math.floor(video.currentTime / 10));
      }
      appendedBytes = 1;
      video.removeAttribute("src");
      video.load();
      await once("emptied");
      return [...notes, video.src, video.networkState, video.readyState, video.buffered.length];
    },
  ],
  "a change of <source>": [
    `<video autoplay muted><source src="${TS}"></video><!-- ${FMP4} -->`,
    async () => {
      await settled();
      await reached(0.5);
      video.firstChild.src = "/media/fmp4/index.m3u8";
      appendedBytes = 0;
      video.load();
      await settled();
      await reached(0.5);
      return [state(), video.outerHTML];
    },
  ],
  "the end, and a second play()": [
    `<video src="${SHORT}" autoplay muted></video>`,
    async () => {
      await settled();
      await after("ended");
      const notes = [state(), video.currentTime === video.duration, await outcome(video.play())];
      await reached(0.3);
      return [...notes, state()];
    },
  ],
  "removal from the page, a return to it, and a copy": [
    `<video src="${TS}" autoplay muted></video>`,
    async () => {
      await settled();
      await reached(1);
      video = document.querySelector("video");
      video.remove();
      await once("pause");
      const { currentTime } = video;
      // Long enough for hls.js to let go.
      await new Promise((resolve) => setTimeout(resolve, 3200));
      const notes = [state(), video.currentTime === currentTime, video.cloneNode().getAttribute("src")];
      document.body.append(video);
      notes.push(await outcome(video.play()), video.currentTime >= currentTime);
      await reached(currentTime + 0.5);
      return [...notes, state()];
    },
  ],
  "a live stream": [
    '<video src="/media/live/index.m3u8" autoplay muted></video>',
    async () => {
      await settled();
      await after("playing");
      await reached(video.currentTime + 1);
      return [state(), video.seekable.length];
    },
  ],
  "a playlist that is missing": [
    '<video src="/missing.m3u8" muted></video>',
    async () => {
      const notes = [await outcome(video.play())];
      await after("error");
      // Whether play() came before the error is a matter of timing. If it did, a pause follows the error.
      if (heard.includes("play")) await after("pause");
      heard = heard.filter((type) => type !== "play" && type !== "pause");
      return [...notes, video.error.code, video.networkState, video.getAttribute("src")];
    },
  ],
};

const captions = () => ({
  headers: { "content-type": "text/vtt" },
  body: "WEBVTT\n\n00:00.000 --> 01:00.000\nHello\n",
});

test("a page cannot tell hls.js from the browser's own player", async (t) => {
  const site = await siteFor(t, { routes: { ...MARKUP_ROUTES, "/captions.vtt": captions } });
  for (const [name, [body, script]] of Object.entries(SCRIPTS)) {
    const run = async (at) => {
      const viewer = await openMarkup(site, `<script>(${listen})()</script>${body}`, { at, spy: false });
      await viewer.run(`void (${script})().then((notes) => (window.result = { notes, heard }), reportError)`);
      await viewer.until(() => window.result);
      const result = await viewer.run(() => result);
      // Without the script, both runs would be native and agree.
      assert.equal(await viewer.run(() => !!window.peeredge), at === site.url);
      await viewer.close();
      return result;
    };
    await t.test(name, async () => {
      const [moved, native] = await Promise.all([run(site.url), run(`http://127.0.0.1:${site.origin.port}`)]);
      assert.deepEqual(moved, native);
    });
  }
});
