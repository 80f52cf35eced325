// A whole site for one test: viewers -> counting relay -> the built Caddy -> origin.
import { readFile } from "node:fs/promises";
import { startOrigin } from "./origin.js";
import { startRelay } from "./relay.js";
import { freePort, startCaddy } from "./servers.js";
import { encodedStream } from "./streams.js";
import { Viewer } from "./viewer.js";

const SPY = await readFile(new URL("spy.js", import.meta.url), "utf8");

/**
 * @param {import("playwright-core").Browser} browser
 * @param {object} options
 * @param {string[]} [options.peeredge] Lines of the directive's block.
 * @param {string[]} [options.peers] Lines of its `peers` block. In these, ORIGIN stands for the origin's own address.
 * @param {boolean} [options.stun]
 * @param {boolean} [options.login] Whether Caddy asks the origin's /auth about each request for media.
 * @param {(upstream: string) => string} [options.backend] What follows peeredge, in place of a plain reverse_proxy.
 * @param {boolean} [options.reloadable] Whether the test may call reloadWith().
 * @param {string} [options.binary] Another Caddy than the built one.
 * The remaining options are the origin's.
 */
export async function startSite(browser, siteOptions = {}) {
  const { peeredge = [], peers, stun = true, login, backend, reloadable, binary, ...originOptions } = siteOptions;
  const origin = await startOrigin(originOptions);
  const upstream = `127.0.0.1:${origin.port}`;
  const options = ["disk off", stun ? `stun :${await freePort()}` : "stun off", ...peeredge];
  const peersBlock = (lines) =>
    lines === "off"
      ? ["peers off"]
      : ["peers {", ...lines.map((line) => line.replace("ORIGIN", `http://${upstream}`)), "}"];
  const siteBlock = (peers) =>
    [
      login ? `forward_auth /media/* ${upstream} {\nuri /auth\n}` : "",
      `peeredge {\n${[...options, ...(peers ? peersBlock(peers) : [])].join("\n")}\n}`,
      backend?.(upstream) ?? `reverse_proxy ${upstream}`,
    ].join("\n");
  const caddy = await startCaddy(siteBlock(peers), { reloadable, binary }).catch(async (error) => {
    await origin.close();
    throw error;
  });
  const relay = await startRelay(caddy.port);
  const url = `http://127.0.0.1:${relay.port}`;
  const viewers = [];
  const relays = [relay];

  async function chromiumViewer(scripts, session, userAgent) {
    const context = await browser.newContext({ baseURL: url, viewport: { width: 320, height: 200 }, userAgent });
    for (const script of scripts) await context.addInitScript(script);
    if (session) await context.addCookies([{ ...session, url }]);
    return new Viewer(await context.newPage());
  }

  /**
   * A viewer with a blank page. `prepare` runs in each page that it opens, before any other script.
   * `browser` is one of puppets.js, in place of the site's Chromium.
   */
  async function newViewer({ session, prepare, spy = true, userAgent, browser: puppet } = {}) {
    const scripts = [spy && SPY, prepare && `(${prepare})()`].filter(Boolean);
    const viewer = await (puppet ? puppet.newViewer(scripts) : chromiumViewer(scripts, session, userAgent));
    viewers.push(viewer);
    return viewer;
  }

  return {
    url,
    origin,
    relay,
    newViewer,
    /** A viewer of a stream, whose page is on `at`. The remaining options are its settings: see pages/record.js. */
    async watch(stream, { session, prepare, browser, at = url, ...settings } = {}) {
      await encodedStream(stream);
      const viewer = await newViewer({ session, prepare, browser });
      await viewer.page.goto(at + watchPath(stream, settings));
      return viewer;
    },
    /** Another way to the site, on which the edge sees viewers come from this loopback address. */
    async entranceFrom(address) {
      relays.push(await startRelay(caddy.port, {}, address));
      return `http://127.0.0.1:${relays.at(-1).port}`;
    },
    /** Reloads Caddy with these lines as its `peers` block, or with "off". */
    reloadWith: (peers) => caddy.reload(siteBlock(peers)),
    killEdge: caddy.close,
    /** The edge falls silent, and closes no connection. */
    freezeEdge: caddy.freeze,
    async close() {
      for (const part of [...viewers, ...relays, caddy, origin]) await part.close();
    },
  };
}

/** Where a stream has both manifests, dash.js gets the MPD, and so does a player with `manifest: "mpd"`. */
export function watchPath(stream, { manifest, ...settings } = {}) {
  const isDash = stream.includes("dash") || settings.player === "dash";
  const src = `/media/${stream}/index.${manifest ?? (isDash ? "mpd" : "m3u8")}`;
  return `/watch?${new URLSearchParams({ src, buffer: 8, ...settings })}`;
}
