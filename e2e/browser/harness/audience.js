// Four viewers of one stream, and what they saved, as counted by their players and on the wire.
import assert from "node:assert/strict";

/** How much each viewer gets: enough that its first segments, which come from the edge, do not decide the count. */
const SECONDS = 50;

const handedBytes = (viewer) => viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));

/**
 * The first viewer buffers the stretch that the three others then get.
 * @param {(settings: object) => Promise<import("./viewer.js").Viewer>} watch Opens one viewer.
 * @param {{sent: {allBytes: number}}[]} relays All the ways that media and the script's traffic take to viewers.
 */
export async function assertFourShare(t, watch, relays) {
  const sentBytes = () => relays.reduce((sum, { sent }) => sum + sent.allBytes, 0);
  const sentBefore = sentBytes();
  const first = await watch({ buffer: SECONDS, paused: true });
  await first.buffered();
  await first.until(() => spy.said.some(({ type }) => type === "publish"));
  const viewers = [first];
  while (viewers.length < 4) {
    const viewer = await watch({ buffer: 4, paused: true });
    await viewer.linked();
    await viewer.run((seconds) => {
      settings.buffer = player.config.maxBufferLength = player.config.maxMaxBufferLength = seconds;
    }, SECONDS);
    viewers.push(viewer);
  }
  let handed = 0;
  for (const viewer of viewers) {
    await viewer.buffered();
    await viewer.assertFaithful();
    handed += await handedBytes(viewer);
  }
  const offload = 1 - (sentBytes() - sentBefore) / handed;
  t.diagnostic(`offload ${(100 * offload).toFixed(1)}%`);
  assert.ok(offload >= 0.6, `offload ${offload}\n${await viewers.at(-1).describe()}`);
  return viewers;
}
