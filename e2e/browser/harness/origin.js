// The site behind the edge: pages, streams and a login. It also stands in for the CDN that a page gets its player from.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { listen } from "./servers.js";
import { encodedStream, REPOSITORY, SEGMENT_SECONDS } from "./streams.js";

const SCRIPTS = {
  "/lib/hls.js": "node_modules/hls.js/dist/hls.min.js",
  "/lib/shaka.js": "node_modules/shaka-player/dist/shaka-player.compiled.js",
  "/pages/record.js": "e2e/browser/pages/record.js",
  "/pages/hls.js": "e2e/browser/pages/hls.js",
  "/pages/shaka.js": "e2e/browser/pages/shaka.js",
};

const TYPES = {
  ".js": "text/javascript",
  ".m3u8": "application/vnd.apple.mpegurl",
  ".mpd": "application/dash+xml",
  ".ts": "video/mp2t",
  ".m4s": "video/iso.segment",
  ".mp4": "video/mp4",
};

const LIVE_WINDOW_SEGMENTS = 6;

export const SESSION = { name: "session", value: "member" };

/** The bytes of /media/<ts, fmp4, dash or live>/<name>. */
export async function mediaAt(path) {
  const [, , stream, name] = path.split("/");
  return readFile(join(await encodedStream({ format: stream === "live" ? "ts" : stream }), name));
}

function livePlaylist(elapsedMs) {
  const first = Math.floor(elapsedMs / 1000 / SEGMENT_SECONDS);
  const entry = (_, i) => `#EXTINF:${SEGMENT_SECONDS},\nseg${first + i}.ts\n`;
  const header = `#EXTM3U\n#EXT-X-TARGETDURATION:${SEGMENT_SECONDS}\n#EXT-X-MEDIA-SEQUENCE:${first}\n`;
  return header + Array.from({ length: LIVE_WINDOW_SEGMENTS }, entry).join("");
}

function playerPage(query, cdn) {
  const player = query.get("player") ?? "hls";
  const nonce = randomBytes(12).toString("base64");
  const scripts = [`${cdn}/lib/${player}.js`, "/pages/record.js", `/pages/${player}.js`];
  const tags = scripts.map((src) => `<script nonce="${nonce}" src="${src}"></script>`);
  const policy = `default-src 'self'; script-src 'nonce-${nonce}'; media-src blob:; worker-src blob:`;
  return page(`<video muted></video>${tags.join("")}`, query.has("csp") && { "content-security-policy": policy });
}

function page(body, headers) {
  return {
    headers: { "content-type": "text/html; charset=utf-8", ...headers },
    body: `<!doctype html><html><head><title>A site</title></head><body>${body}</body></html>`,
  };
}

/** @param {{membersOnly?: boolean}} options Whether the origin itself checks the login on each segment. */
export async function startOrigin({ membersOnly = false } = {}) {
  /** Media that /auth refuses even to members. */
  const forbidden = new Set();
  let liveSinceMs;

  async function route(request) {
    const { pathname, searchParams } = new URL(request.url, "http://origin");
    const isMember = request.headers.cookie?.includes(`${SESSION.name}=${SESSION.value}`);
    const headers = { "content-type": TYPES[extname(pathname)] };
    if (pathname === "/watch") return playerPage(searchParams, `http://127.0.0.1:${port}`);
    if (pathname === "/article") return page("<p>No video here.</p>");
    if (pathname === "/favicon.ico") return { status: 204 };
    if (pathname === "/auth") {
      const refused = forbidden.has(`${request.headers.cookie} ${request.headers["x-forwarded-uri"]}`);
      return { status: isMember && !refused ? 204 : 403 };
    }
    if (pathname.endsWith("/echo")) {
      const { method, headers: sent } = request;
      const body = `${Buffer.concat(await request.toArray())}`;
      return { headers: { "content-type": "application/json" }, body: JSON.stringify({ method, sent, body }) };
    }
    if (SCRIPTS[pathname]) return { headers, body: await readFile(join(REPOSITORY, SCRIPTS[pathname])) };
    if (!pathname.startsWith("/media/")) return { status: 404 };
    if (membersOnly && !isMember) return { status: 403 };
    if (pathname === "/media/live/index.m3u8") {
      liveSinceMs ??= performance.now();
      return { headers, body: livePlaylist(performance.now() - liveSinceMs) };
    }
    return { headers, body: await mediaAt(pathname) };
  }

  const server = createServer(async (request, response) => {
    const { status = 200, headers, body = "" } = await route(request).catch(() => ({ status: 404 }));
    response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body) }).end(body);
  });
  const port = await listen(server);
  return {
    port,
    /** Makes /auth refuse one path to the viewers that have this session. */
    forbid: (session, path) => forbidden.add(`${session.name}=${session.value} ${path}`),
    async close() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
