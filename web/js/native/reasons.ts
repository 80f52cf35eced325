// Tells the engine, and the console, why an element plays HLS by itself.
import type { NativeReason } from "../core/media";
import type { Site } from "./site";

/** The reasons that an operator can do something about, or would wonder at. */
const EXPLANATIONS: Partial<Record<NativeReason, string>> = {
  "no-player": "this build has no hls.js; use make build, or set player_script",
  "player-blocked": "hls.js did not load; check player_script, and the page's script-src",
  "blob-blocked": "the page's policy forbids it; add blob: to its media-src",
  "no-media-source": "this browser cannot run hls.js",
  unreadable: "a script cannot read the playlist; check its URL, its CORS headers, and the page's connect-src",
  encrypted: "the stream needs EME",
  subtitles: "the playlist has subtitles, which only the browser's own player shows",
  "playback-failed": "hls.js could not play it",
};

const said = new Set<NativeReason>();

export function noteReason({ host: { elements } }: Site, media: HTMLMediaElement, reason: NativeReason): void {
  if (elements.reasons?.get(media) === reason) return;
  elements.reasons?.set(media, reason);
  elements.onNative?.(reason, media);
  const explanation = EXPLANATIONS[reason];
  if (explanation && !said.has(reason)) console.info(`peeredge leaves HLS to the browser, unshared: ${explanation}`);
  said.add(reason);
}
