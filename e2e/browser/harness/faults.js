// Streams of the site's origin that are slow, or that fail. Each is the stream "ts" in a folder of its own.
import { setTimeout as sleep } from "node:timers/promises";
import { mediaAt } from "./origin.js";
import { SEGMENT_SECONDS } from "./streams.js";

const SEGMENTS = 80;

/** The routes of /<folder>/index.m3u8. `fault` is given each segment's number, and may wait or return another reply. */
export function streamRoutes(folder, fault = () => {}) {
  const file = async (name, type) => ({ headers: { "content-type": type }, body: await mediaAt(`/media/ts/${name}`) });
  const segment = (_, n) => [`/${folder}/seg${n}.ts`, async () => (await fault(n)) ?? file(`seg${n}.ts`, "video/mp2t")];
  return {
    [`/${folder}/index.m3u8`]: () => file("index.m3u8", "application/vnd.apple.mpegurl"),
    ...Object.fromEntries(Array.from({ length: SEGMENTS }, segment)),
  };
}

export const failsFrom = (first) => (n) => (n >= first ? { status: 500 } : undefined);

/** An origin that makes one segment at a time, at this share of the speed of playback. */
export function slowly(speed) {
  let queue = Promise.resolve();
  return () => {
    queue = queue.then(() => sleep((1000 * SEGMENT_SECONDS) / speed, undefined, { ref: false }));
    return queue;
  };
}
