// The site behind the edge: pages, streams and a login. It also stands in for the CDN that a page gets its player from.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { open, readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { Broadcast } from "./live.js";
import { listen } from "./servers.js";
import { fileAt, LIVE, REPOSITORY } from "./streams.js";

const PLAYERS = {
  hls: "hls.js/dist/hls.min.js",
  dash: "dashjs/dist/modern/umd/dash.all.min.js",
  shaka: "shaka-player/dist/shaka-player.compiled.js",
  videojs: "video.js/dist/video.min.js",
};

const SCRIPTS = Object.fromEntries([
  ...Object.entries(PLAYERS).map(([name, path]) => [`/lib/${name}.js`, `node_modules/${path}`]),
  ...["record", "start", ...Object.keys(PLAYERS)].map((name) => [`/pages/${name}.js`, `e2e/browser/pages/${name}.js`]),
]);

const TYPES = {
  ".js": "text/javascript",
  ".m3u8": "application/vnd.apple.mpegurl",
  ".mpd": "application/dash+xml",
  ".ts": "video/mp2t",
  ".m4s": "video/iso.segment",
  ".mp4": "video/mp4",
  ".key": "application/octet-stream",
};

const CORS = {
  "access-control-allow-origin": "*",
  "access-control-allow-headers": "*",
  "access-control-expose-headers": "content-range",
};

const NULL_PACKET = Buffer.concat([Buffer.from("471fff10", "hex"), Buffer.alloc(184, 0xff)]);

export const SESSION = { name: "session", value: "member" };

async function readMedia(path, range) {
  const file = await open(await fileAt(path));
  try {
    const { size } = await file.stat();
    const [, from = "0", to] = range?.match(/^bytes=(\d*)-(\d*)$/) ?? [];
    const start = from ? Number(from) : Math.max(0, size - to);
    const end = from && to ? Math.min(size, Number(to) + 1) : size;
    const { buffer } = await file.read(Buffer.alloc(Math.max(0, end - start)), { position: start });
    return { body: buffer, contentRange: `bytes ${start < end ? `${start}-${end - 1}` : "*"}/${size}` };
  } finally {
    await file.close();
  }
}

/** The bytes of /media/<stream>/<name>, or those that a Range header selects. */
export async function mediaAt(path, range) {
  return (await readMedia(path, range)).body;
}

/** `player` may name several, with commas. `tag` is the address of a script to put first, as an operator would. */
function playerPage(query, cdn) {
  const players = (query.get("player") ?? "hls").split(",");
  const nonce = randomBytes(12).toString("base64");
  const scripts = [
    ...query.getAll("tag"),
    ...players.map((name) => `${cdn}/lib/${name}.js`),
    ...["record", ...players, "start"].map((name) => `/pages/${name}.js`),
  ];
  const tags = scripts.map((src) => `<script nonce="${nonce}" src="${encodeURI(src)}"></script>`);
  const policy = `default-src 'self'; script-src 'nonce-${nonce}'; media-src blob:; worker-src blob:`;
  return page(`<video muted></video>${tags.join("")}`, query.has("csp") && { "content-security-policy": policy });
}

export function page(body, headers) {
  return {
    headers: { "content-type": "text/html; charset=utf-8", ...headers },
    body: `<!doctype html><html><head><title>A site</title></head><body>${body}</body></html>`,
  };
}

/**
 * @param {object} options
 * @param {boolean} [options.membersOnly] Whether the origin itself checks the login on each segment.
 * @param {boolean} [options.cors] Whether pages on other origins may read the media.
 * @param {number} [options.liveWindow] How many segments a live manifest lists.
 * @param {Record<string, (query: URLSearchParams) => object>} [options.routes] Further paths: {status, headers, body}.
 */
export async function startOrigin({ membersOnly = false, cors = false, liveWindow = 6, routes = {} } = {}) {
  /** What /auth refuses even to members: a cookie, or a cookie and a path. */
  const forbidden = new Set();
  /** Segments of a transport stream that were packaged anew. */
  const revised = new Set();
  const broadcasts = new Map();

  async function bytesAt(path, range) {
    const bytes = await mediaAt(path, range);
    return revised.has(path) ? Buffer.concat([bytes, NULL_PACKET]) : bytes;
  }

  /** A live stream begins when it is first asked for. */
  function broadcast(stream) {
    const [kind] = stream.split("-");
    if (LIVE[kind] && !broadcasts.has(stream)) broadcasts.set(stream, new Broadcast(kind, liveWindow));
    return broadcasts.get(stream);
  }

  async function media({ method, headers: { range } }, { pathname, searchParams }) {
    const headers = { "content-type": TYPES[extname(pathname)], "accept-ranges": "bytes", ...(cors && CORS) };
    if (method === "OPTIONS") return { status: 204, headers };
    const [, , stream, name] = pathname.split("/");
    const live = broadcast(stream);
    if (live && name.startsWith("index.")) return { headers, body: await live.manifest(searchParams) };
    if (live && !(await live.has(name))) return { status: 404, headers };
    if (!range || revised.has(pathname)) return { headers, body: await bytesAt(pathname) };
    const { body, contentRange } = await readMedia(pathname, range);
    return { status: body.length ? 206 : 416, headers: { ...headers, "content-range": contentRange }, body };
  }

  async function route(request) {
    const url = new URL(request.url, "http://origin");
    const { pathname, searchParams } = url;
    const { cookie, "x-forwarded-uri": asked } = request.headers;
    const isMember = cookie?.includes(`${SESSION.name}=${SESSION.value}`);
    if (routes[pathname]) return routes[pathname](searchParams);
    if (pathname === "/watch") return playerPage(searchParams, `http://127.0.0.1:${port}`);
    if (pathname === "/article") return page("<p>No video here.</p>");
    if (pathname === "/favicon.ico") return { status: 204 };
    if (pathname === "/time") return { headers: { "cache-control": "no-store" }, body: new Date().toISOString() };
    if (pathname === "/auth") {
      return { status: isMember && !forbidden.has(cookie) && !forbidden.has(`${cookie} ${asked}`) ? 204 : 403 };
    }
    if (pathname.endsWith("/echo")) {
      const { method, headers: sent } = request;
      const body = `${Buffer.concat(await request.toArray())}`;
      return { headers: { "content-type": "application/json" }, body: JSON.stringify({ method, sent, body }) };
    }
    if (SCRIPTS[pathname]) {
      return { headers: { "content-type": TYPES[".js"] }, body: await readFile(join(REPOSITORY, SCRIPTS[pathname])) };
    }
    if (!pathname.startsWith("/media/")) return { status: 404 };
    return membersOnly && !isMember ? { status: 403 } : media(request, url);
  }

  const server = createServer(async (request, response) => {
    const { status = 200, headers, body = "" } = await route(request).catch(() => ({ status: 404 }));
    response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body) }).end(body);
  });
  const port = await listen(server);
  return {
    port,
    broadcast,
    bytesAt,
    /** Gives a TS segment other bytes, which play the same. */
    revise: (path) => revised.add(path),
    /** Makes /auth refuse one path, or without one every path, to the viewers that have this session. */
    forbid: (session, path = "") => forbidden.add(`${session.name}=${session.value} ${path}`.trim()),
    async close() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
