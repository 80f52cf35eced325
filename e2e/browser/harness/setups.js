// A site that is set up in one of many ways, right or wrong, and two or three viewers of one title on it.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { mediaAt, page } from "./origin.js";
import { CADDY, freePort, listen, startProcess } from "./servers.js";
import { startSite } from "./site.js";
import { encodedStream, REPOSITORY } from "./streams.js";

/** A name that the browser resolves to loopback, and does not trust as it does localhost. */
export const HOST = "video.test";
export const PLAYLIST = "/media/ts/index.m3u8";
const TYPES = { ".m3u8": "application/vnd.apple.mpegurl", ".ts": "video/mp2t", ".mp4": "video/mp4" };
const NPM_TYPES = { ".js": "text/javascript", ".css": "text/css" };

/** Pages' bodies, from the address of npm's packages and the seconds to buffer. */
export const PLAYERS = {
  hls: (npm, buffer, config = "") => `<video muted></video><script src="${npm}/hls.js/dist/hls.min.js"></script>
    <script>const hls = new Hls({ maxBufferLength: ${buffer}, maxMaxBufferLength: ${buffer}, ${config} });
    hls.loadSource("${PLAYLIST}"); hls.attachMedia(document.querySelector("video"))</script>`,
  native: () => `<video muted preload="auto" src="${PLAYLIST}"></video>`,
  mp4: () => '<video muted preload="auto" src="/media/ranges/all.mp4"></video>',
  videojs: (npm) => `<video muted preload="auto"><source src="${PLAYLIST}" type="application/x-mpegURL"></video>
    <script src="${npm}/video.js/dist/video.min.js"></script><script>videojs(document.querySelector("video"))</script>`,
  vidstack: (npm) => `<script src="${npm}/vidstack/cdn/with-layouts/vidstack.js" type="module"></script>
    <media-player muted load="eager" preload="auto" src="${PLAYLIST}"><media-provider></media-provider></media-player>`,
  worker: (npm, buffer) => PLAYERS.hls(npm, buffer, `fLoader: ${WorkerLoader}`),
};

/** Runs in the page: a loader for hls.js that has a worker fetch each segment. */
class WorkerLoader {
  stats = { loading: { start: performance.now() }, parsing: {}, buffering: {} };
  load(context, _, { onSuccess }) {
    this.context = context;
    const worker = new Worker("/fetcher.js");
    worker.postMessage(context.url);
    worker.onmessage = ({ data }) => {
      worker.terminate();
      Object.assign(this.stats.loading, { first: performance.now(), end: performance.now() });
      Object.assign(this.stats, { loaded: data.byteLength, total: data.byteLength });
      onSuccess({ url: context.url, data }, this.stats, context);
    };
  }
  abort() {}
  destroy() {}
}

const FETCHER = "onmessage = async ({ data }) => postMessage(await (await fetch(data)).arrayBuffer())";

/** Vidstack gets its parts and hls.js from a public CDN, for which the pinned packages stand in. */
function fromPackages(route) {
  const [, name, file] =
    route
      .request()
      .url()
      .match(/\/npm\/([^/@]+)[^/]*(\/[^?+]*[^?+/])/) ?? [];
  const path = name && join(REPOSITORY, "node_modules", name, file);
  const reply = path && existsSync(path) ? { path } : { contentType: "text/javascript" };
  return route.fulfill({ ...reply, headers: { "access-control-allow-origin": "*" } });
}

/** An origin whose ways the set-up chooses. It also serves npm's packages, which pages get past the edge. */
async function startOrigin(t, { player = "hls", head = "", policy, segmentHeaders, token, session }) {
  let sessions = 0;
  async function media({ headers: { cookie, range } }, { pathname }) {
    const headers = { "content-type": TYPES[extname(pathname)], "accept-ranges": "bytes" };
    const whole = await mediaAt(pathname);
    if (pathname === PLAYLIST) {
      const id = `viewer${++sessions}`;
      if (session) headers["set-cookie"] = `session=${id}; Path=/`;
      return { headers, body: token ? `${whole}`.replaceAll(".ts", `.ts?${token}=${id}`) : whole };
    }
    if (session && !cookie) return { status: 403 };
    Object.assign(headers, segmentHeaders, { etag: `"${whole.length}"` });
    if (!range) return { headers, body: whole };
    const [body, start] = [await mediaAt(pathname, range), Number.parseInt(range.slice("bytes=".length), 10)];
    headers["content-range"] = `bytes ${start}-${start + body.length - 1}/${whole.length}`;
    return { status: 206, headers, body };
  }
  async function route(request) {
    const url = new URL(request.url, "http://origin");
    const { pathname, searchParams } = url;
    if (pathname.startsWith("/media/")) return media(request, url);
    if (pathname === "/fetcher.js") return { headers: { "content-type": "text/javascript" }, body: FETCHER };
    if (pathname.startsWith("/npm/")) {
      const headers = { "content-type": NPM_TYPES[extname(pathname)], "access-control-allow-origin": "*" };
      return { headers, body: await readFile(join(REPOSITORY, "node_modules", pathname.slice("/npm/".length))) };
    }
    const body = head + PLAYERS[player](npm, searchParams.get("buffer"));
    return page(body, policy && { "content-security-policy": policy.replace("NPM", `${npm}/`) });
  }
  const server = createServer(async (request, response) => {
    const { status = 200, headers, body = "" } = await route(request).catch(() => ({ status: 404 }));
    response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body) }).end(body);
  });
  const port = await listen(server);
  const npm = `http://127.0.0.1:${port}/npm`;
  t.after(() => {
    server.closeAllConnections();
    return once(server.close(), "close");
  });
  return `127.0.0.1:${port}`;
}

/** Puts HTTPS in front of a port, with a certificate that no system is asked to trust. */
async function startHttps(t, upstreamPort) {
  const [port, home] = [await freePort(), await mkdtemp(join(tmpdir(), "peeredge-"))];
  const global = "{\nadmin off\nskip_install_trust\nauto_https disable_redirects\n}";
  const site = `https://${HOST}:${port} {\ntls internal\nreverse_proxy 127.0.0.1:${upstreamPort}\n}`;
  await writeFile(join(home, "Caddyfile"), `${global}\n${site}\n`);
  const env = { ...process.env, XDG_DATA_HOME: home, XDG_CONFIG_HOME: home };
  const caddy = await startProcess(CADDY, ["run"], { cwd: home, env, ready: /certificate obtained successfully/ });
  t.after(() => caddy.close().then(() => rm(home, { recursive: true, force: true })));
  return `https://${HOST}:${port}`;
}

/**
 * @param {object} setUp The origin's options above, and:
 * @param {string[]} [setUp.peeredge] Lines of the directive's block. `peers` and `proxy` are those of `peers` and `reverse_proxy`.
 * @param {"http" | "https"} [setUp.scheme] Puts the site on a host that is not localhost.
 * @param {boolean} [setUp.manifestsBypass] Whether manifests go past the directive.
 * @param {string} [setUp.tracker] What becomes of WebSockets: see relay.js.
 * @param {Function} [setUp.prepare] Runs in each page first, and `headers` go with each of its requests.
 */
export async function startSetUp(t, browser, setUp) {
  const { peeredge, peers, proxy = [], scheme, manifestsBypass, tracker, headers = {} } = setUp;
  await encodedStream(setUp.player === "mp4" ? "ranges" : "ts");
  const upstream = await startOrigin(t, setUp);
  const toOrigin = `reverse_proxy ${upstream} {\n${proxy.join("\n")}\n}`;
  const bypass = manifestsBypass ? `handle ${PLAYLIST} {\n${toOrigin}\n}` : "";
  const backend = () => `handle_path /ops/* {\npeeredge_dashboard\n}\n${bypass}\n${toOrigin}`;
  const site = await startSite(browser, { peeredge, peers, backend });
  t.after(() => site.close());
  site.relay.faults.tracker = tracker;
  const dashboard = `${await site.entranceFrom("127.0.0.9")}/ops/`;
  let url = scheme ? `http://${HOST}:${site.relay.port}` : site.url;
  if (scheme === "https") url = await startHttps(t, site.relay.port);
  let arrivals = 0;

  return {
    ...site,
    dashboard,
    report: async () => (await fetch(`${dashboard}stats.json`)).json(),
    /** A viewer whose player has something to show. */
    async arrive(buffer, prepare = setUp.prepare) {
      // All come from one address, so the edge would take browsers of one name for one viewer.
      const userAgent = `Mozilla/5.0 (X11; Linux x86_64) Chrome/${browser.version()} Viewer/${++arrivals}`;
      const viewer = await site.newViewer({ spy: false, prepare, userAgent });
      await viewer.page.setExtraHTTPHeaders(headers);
      if (setUp.player === "vidstack") await viewer.page.route(/^https:/, fromPackages);
      await viewer.page.goto(`${url}/page?buffer=${buffer}`);
      await viewer.until(() => {
        window.video = document.querySelector("video");
        return video?.buffered.length > 0;
      });
      return viewer;
    },
  };
}
