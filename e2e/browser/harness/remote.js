// A site whose media stays on somebody else's CDN, and six viewers of it.
import assert from "node:assert/strict";
import { siteFor } from "./fixtures.js";
import { startOrigin } from "./origin.js";
import { startRelay } from "./relay.js";

/** How much each viewer gets: enough that its first segments, which come from the CDN, do not decide the count. */
const SECONDS = 80;

/**
 * The CDN's relay counts what it sends to viewers and to the edge alike.
 * @param {(cdn: string) => object} optionsFor The site's options, given the CDN's address.
 */
export async function remoteSiteFor(t, optionsFor = () => ({})) {
  const origin = await startOrigin({ cors: true });
  const relay = await startRelay(origin.port);
  t.after(() => Promise.all([relay.close(), origin.close()]));
  const cdn = { url: `http://127.0.0.1:${relay.port}`, origin, relay };
  const { peeredge = [], ...options } = await optionsFor(cdn.url);
  const backend = (upstream) => `handle_path /d/* {\npeeredge_dashboard\n}\nreverse_proxy ${upstream}`;
  const site = await siteFor(t, { ...options, backend, peeredge: [`remote_media ${cdn.url}/media/`, ...peeredge] });
  return { site, cdn };
}

/** Runs in the page. */
function bufferUpTo(seconds) {
  settings.buffer = seconds;
  player.config.maxBufferLength = player.config.maxMaxBufferLength = seconds;
}

const handedBytes = (viewer) => viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));

/** Six viewers buffer one stretch in turn. Returns them, with the offload on the wires of the site and of the CDN. */
export async function assertSixShare(t, { site, cdn }, stream, settings) {
  const viewers = [];
  while (viewers.length < 6) viewers.push(await site.watch(stream, { buffer: 4, paused: true, ...settings }));
  for (const viewer of viewers) await viewer.linked(5);
  let handed = 0;
  for (const viewer of viewers) {
    await viewer.run(bufferUpTo, SECONDS);
    await viewer.buffered();
    await viewer.assertFaithful();
    handed += await handedBytes(viewer);
  }
  const offload = 1 - (site.relay.sent.allBytes + cdn.relay.sent.allBytes) / handed;
  t.diagnostic(`offload ${(100 * offload).toFixed(1)}%`);
  assert.ok(offload >= 0.55, `offload ${offload}\n${await viewers[0].describe()}\n${await viewers[1].describe()}`);
  for (const viewer of viewers) assert.doesNotMatch(viewer.logs.join("\n"), /WebSocket|CORS|Failed to load/);
  return { viewers, offload };
}
