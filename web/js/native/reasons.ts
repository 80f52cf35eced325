// Why an element plays HLS by itself, and what the console says of it.

/** Why an element plays HLS by itself, and so shares nothing. docs/players.md explains each. */
export type NativeReason =
  | "not-sharing"
  | "untested-browser"
  | "no-media-source"
  | "no-player"
  | "player-blocked"
  | "blob-blocked"
  | "other-site"
  | "unreadable"
  | "encrypted"
  | "subtitles"
  | "remote-playback"
  | "playback-failed";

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

export function explainOnce(reason: NativeReason): void {
  const explanation = EXPLANATIONS[reason];
  if (explanation && !said.has(reason)) console.info(`peeredge leaves HLS to the browser, unshared: ${explanation}`);
  said.add(reason);
}
