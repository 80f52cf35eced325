// One entrant's servers: the origin, cold edges, a stand-in CDN for scripts, and the rival's tracker.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import Tracker from "bittorrent-tracker/server";
import { page, startOrigin } from "../../e2e/browser/harness/origin.js";
import { freePort, startCaddy, startRedis } from "../../e2e/browser/harness/servers.js";
import { watchPath } from "../../e2e/browser/harness/site.js";
import { encodedStream, QUALITIES_KBPS, REPOSITORY, SEGMENT_SECONDS } from "../../e2e/browser/harness/streams.js";
import { startMeter, startStunMeter } from "./meter.js";
import { BUFFER_SECONDS, SEGMENTS_BEHIND_LIVE } from "./scenarios.js";

const LIVE_WINDOW_SEGMENTS = 16;
const RIVAL_MODULES = ["p2p-media-loader-core", "p2p-media-loader-hlsjs"];

async function scriptRoute(path) {
  const headers = { "content-type": "text/javascript", "access-control-allow-origin": "*" };
  const body = await readFile(join(REPOSITORY, path));
  return () => ({ headers, body });
}

function playerPage(cdn, hasRival) {
  const imports = Object.fromEntries(RIVAL_MODULES.map((name) => [name, `${cdn}/lib/${name}.js`]));
  const preloads = Object.values(imports).map((url) => `<link rel="modulepreload" href="${url}">`);
  return page(`<video muted></video>
${hasRival ? `<script type="importmap">${JSON.stringify({ imports })}</script>${preloads.join("")}` : ""}
<script src="${cdn}/lib/hls.js"></script>
<script src="${cdn}/pages/record.js"></script>
<script type="module" src="${cdn}/bench/player.js"></script>`);
}

/** One quality of an "abr" stream, listed as a live stream. Its files are numbered from 1. */
function livePlaylist(quality, completeSegments) {
  const first = completeSegments - LIVE_WINDOW_SEGMENTS;
  const entry = (_, i) => `#EXTINF:${SEGMENT_SECONDS},\nr${quality}-seg${first + i + 1}.m4s\n`;
  const body = `#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:${SEGMENT_SECONDS}\n#EXT-X-MEDIA-SEQUENCE:${first}
#EXT-X-MAP:URI="init${quality}.mp4"\n${Array.from({ length: LIVE_WINDOW_SEGMENTS }, entry).join("")}`;
  return { headers: { "content-type": "application/vnd.apple.mpegurl" }, body };
}

async function startTracker() {
  const tracker = new Tracker({ udp: false, http: false, ws: true, stats: false });
  tracker.listen(0, "127.0.0.1");
  await once(tracker, "listening");
  return { port: tracker.ws.address().port, close: () => new Promise((closed) => tracker.close(closed)) };
}

async function startEdge(own, { options, origin, host, onRequest }) {
  const stunPort = await freePort();
  const block = [...options, `stun :${stunPort}`].join("\n");
  const edge = own(await startCaddy(`peeredge {\n${block}\n}\nreverse_proxy 127.0.0.1:${origin.port}`));
  const meter = own(await startMeter({ host }, edge.port, onRequest));
  return { output: edge.output, meter, stunPort, stunMeter: own(await startStunMeter(stunPort)) };
}

/**
 * Every entrant has the same edge and STUN server. Only peeredge's pages get its script.
 * @param {Function} own Takes what must be closed: see owner.js.
 */
export async function startSite(own, { scenario, entrant, host, name = host, onRequest }) {
  const { stream, live, players } = scenario;
  await encodedStream(stream);
  const routes = { "/bench/player.js": await scriptRoute("bench/swarm/pages/player.js") };
  for (const module of RIVAL_MODULES) {
    routes[`/lib/${module}.js`] = await scriptRoute(`node_modules/${module}/dist/${module}.es.min.js`);
  }
  const origin = own(await startOrigin({ routes, liveWindow: LIVE_WINDOW_SEGMENTS }));
  const cdn = `http://${name}:${own(await startMeter({ host }, origin.port)).port}`;
  routes["/bench/watch"] = () => playerPage(cdn, entrant.rival);

  const hasQualities = stream.startsWith("abr");
  const broadcast = () => origin.broadcast(hasQualities ? "live" : stream);
  for (const quality of live && hasQualities ? QUALITIES_KBPS.keys() : []) {
    routes[`/media/${stream}/media_${quality}.m3u8`] = () => livePlaylist(quality, broadcast().complete());
  }

  const options = ["disk off", ...(entrant.inject ? [] : ["inject off"])];
  if (scenario.edges && !entrant.apart) options.push(`redis ${own(await startRedis()).url}`);
  const edges = [];
  while (edges.length < (scenario.edges ?? 1)) {
    edges.push(await startEdge(own, { options, origin, host, onRequest }));
  }
  const meters = edges.flatMap(({ meter, stunMeter }) => [stunMeter, meter]);

  const settings = { buffer: BUFFER_SECONDS, ...(live && { behind: SEGMENTS_BEHIND_LIVE }) };
  if (entrant.rival) {
    const trackerMeter = own(await startMeter({ host }, own(await startTracker()).port, onRequest));
    meters.push(trackerMeter);
    settings.rival = JSON.stringify({
      ...entrant.rival(scenario),
      announceTrackers: [`ws://${host}:${trackerMeter.port}`],
      rtcConfig: { iceServers: [{ urls: `stun:${host}:${edges[0].stunPort}` }] },
    });
  }

  return {
    blankUrl: `${cdn}/article`,
    edgeLog: () => edges.map(({ output }) => output().split(/serving initial configuration.*/)[1]).join(""),
    /** Starts a live stream, and returns when its media time was 0. */
    goLive: () => broadcast().startMs,
    watchUrl(place) {
      const path = players
        ? watchPath(stream, { ...settings, player: players[place % players.length] })
        : `/bench${watchPath(stream, settings)}`;
      return `http://${name}:${edges[place % edges.length].meter.port}${path}`;
    },
    /** All bytes sent so far, and the bytes of signalling in both directions. */
    async readMeters() {
      const readings = await Promise.all(meters.map((meter) => meter.read()));
      const total = (name) => readings.reduce((sum, reading) => sum + reading[name], 0);
      return { sentBytes: total("sentBytes"), signalBytes: total("signalBytes") };
    },
  };
}
