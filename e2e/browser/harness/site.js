// A whole site for one test: viewers -> counting relay -> the built Caddy -> origin.
import { fileURLToPath } from "node:url";
import { startOrigin } from "./origin.js";
import { startRelay } from "./relay.js";
import { freePort, startCaddy } from "./servers.js";
import { encodedStream } from "./streams.js";
import { Viewer } from "./viewer.js";

const SPY = fileURLToPath(new URL("spy.js", import.meta.url));

/**
 * @param {import("playwright-core").Browser} browser
 * @param {object} options
 * @param {string[]} [options.peeredge] Lines of the directive's block.
 * @param {boolean} [options.stun]
 * @param {boolean} [options.login] Whether Caddy asks the origin's /auth about each request for media.
 * @param {(upstream: string) => string} [options.backend] What follows peeredge, in place of a plain reverse_proxy.
 * The remaining options are the origin's.
 */
export async function startSite(browser, { peeredge = [], stun = true, login, backend, ...originOptions } = {}) {
  const origin = await startOrigin(originOptions);
  const upstream = `127.0.0.1:${origin.port}`;
  const options = ["disk off", stun ? `stun :${await freePort()}` : "stun off", ...peeredge];
  const directives = [
    login ? `forward_auth /media/* ${upstream} {\nuri /auth\n}` : "",
    `peeredge {\n${options.join("\n")}\n}`,
    backend?.(upstream) ?? `reverse_proxy ${upstream}`,
  ];
  const caddy = await startCaddy(directives.join("\n")).catch(async (error) => {
    await origin.close();
    throw error;
  });
  const relay = await startRelay(caddy.port);
  const url = `http://127.0.0.1:${relay.port}`;
  const viewers = [];

  /** A viewer with a blank page. `prepare` runs in each page that it opens, before any other script. */
  async function newViewer({ session, prepare, spy = true } = {}) {
    const context = await browser.newContext({ baseURL: url, viewport: { width: 320, height: 200 } });
    if (spy) await context.addInitScript({ path: SPY });
    if (prepare) await context.addInitScript(prepare);
    if (session) await context.addCookies([{ ...session, url }]);
    viewers.push(new Viewer(await context.newPage()));
    return viewers.at(-1);
  }

  return {
    url,
    origin,
    relay,
    newViewer,
    /** A viewer of a stream. The remaining options are the page's settings: see pages/record.js. */
    async watch(stream, { session, prepare, ...settings } = {}) {
      await encodedStream(stream);
      const viewer = await newViewer({ session, prepare });
      await viewer.page.goto(watchPath(stream, settings));
      return viewer;
    },
    async close() {
      for (const part of [...viewers, relay, caddy, origin]) await part.close();
    },
  };
}

/** Where a stream has both manifests, dash.js gets the MPD, and so does a player with `manifest: "mpd"`. */
export function watchPath(stream, { manifest, ...settings } = {}) {
  const isDash = stream.includes("dash") || settings.player === "dash";
  const src = `/media/${stream}/index.${manifest ?? (isDash ? "mpd" : "m3u8")}`;
  return `/watch?${new URLSearchParams({ src, buffer: 8, ...settings })}`;
}
