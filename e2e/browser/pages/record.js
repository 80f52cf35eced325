// What the test pages note down about their own playback. Neither this nor the players know of peeredge.
// Settings: src, player, buffer (seconds ahead), paused, quality (an index, lowest first), delay (seconds behind live).
window.settings = Object.fromEntries(new URLSearchParams(location.search));
window.video = document.querySelector("video");
window.record = { segments: [], stalls: 0, errors: [], startMs: undefined };

/** By name, functions of a media element and settings that return {player, setQuality(index), destroy()}. */
window.players = {};

window.digestOf = async (bytes) => {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
};

/** Takes copies of the pieces of one reply, as the player was handed them. `range` is the request's Range header. */
window.recordSegment = async (url, pieces, range) => {
  const bytes = await new Blob(pieces).arrayBuffer();
  const path = new URL(url, location.href).pathname;
  record.segments.push({ path, range, bytes: bytes.byteLength, digest: await digestOf(bytes) });
};

window.recordPlayback = (element) => {
  // Waiting for the first picture, or for the first after a seek, is no stall.
  let playing = false;
  element.addEventListener("playing", () => {
    playing = true;
    record.startMs ??= performance.now();
  });
  element.addEventListener("emptied", () => {
    playing = false;
  });
  element.addEventListener("waiting", () => playing && !element.seeking && record.stalls++);
  element.addEventListener("error", () => record.errors.push(element.error.message));
};

video.autoplay = !settings.paused;
recordPlayback(video);
