// Pages that leave HLS to the browser, and what tells whether such a page was moved to hls.js.
import assert from "node:assert/strict";
import { page } from "./origin.js";
import { encodedStream } from "./streams.js";

/** The origin's route for any markup. Its first script gives tests `video`, `once()` and `reached()`. */
export const MARKUP_ROUTES = {
  "/markup": (query) =>
    page(
      `<script>(${definePageTools})()</script>${query.get("body")}`,
      query.has("csp") && { "content-security-policy": query.get("csp") },
    ),
};

function definePageTools() {
  let chosen;
  Object.defineProperty(window, "video", {
    get: () => chosen ?? document.querySelector("video,audio"),
    set: (element) => {
      chosen = element;
    },
  });
  window.once = (type) => new Promise((resolve) => video.addEventListener(type, resolve, { once: true }));
  window.reached = async (seconds) => {
    while (video.currentTime < seconds) await once("timeupdate");
  };
  /** What the page's media elements were fed by a script. */
  window.appendedBytes = 0;
  const { appendBuffer } = SourceBuffer.prototype;
  SourceBuffer.prototype.appendBuffer = function (bytes) {
    appendedBytes += bytes.byteLength;
    appendBuffer.call(this, bytes);
  };
}

export const markupPath = (body, csp) => `/markup?${new URLSearchParams({ body, ...(csp && { csp }) })}`;

/**
 * A new viewer of this markup. `at` is where the page is, and `intercept` holds the arguments of Playwright's route().
 * The remaining options are those of `newViewer`.
 */
export async function openMarkup(site, body, { at = site.url, csp, intercept, ...options } = {}) {
  for (const [, stream] of body.matchAll(/\/media\/([\w-]+)\//g)) await encodedStream(stream);
  const viewer = await site.newViewer(options);
  if (intercept) await viewer.page.route(...intercept);
  await viewer.page.goto(at + markupPath(body, csp), { waitUntil: "domcontentloaded" });
  return viewer;
}

/** Waits until a script feeds the element, and it has played on from there. */
export async function assertMoved(viewer) {
  await viewer.until(() => appendedBytes > 0 && video.buffered.length > 0);
  await viewer.playFor(0.3);
  assert.deepEqual(viewer.exceptions, []);
}

/** The element plays, and no script has ever fed it. */
export async function assertNative(viewer) {
  await viewer.playFor(1);
  assert.deepEqual([await viewer.run(() => appendedBytes), viewer.exceptions], [0, []]);
}

/** Waits for a segment from peers of which no server was asked a byte. Before a move, the browser fetches the first few. */
export function gotWhollyFromPeers(viewer) {
  const wasFetched = (url) => viewer.requests.some(({ method, path }) => method === "GET" && url.endsWith(path));
  return viewer.eventually(async () => {
    const segments = await viewer.run(() => spy.segments);
    return segments.some(({ source, url }) => source === "peer" && !wasFetched(url));
  }, "a segment came wholly from peers");
}

/** The files of ours that the page has asked for. */
export const ownFiles = ({ requests }) => [
  ...new Set(requests.flatMap(({ path }) => path.match(/^\/\.peeredge\/(.*\.js)$/)?.[1] ?? [])),
];
