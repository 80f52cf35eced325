// What the test pages note down about their own playback. Neither this nor the players know of peeredge.
window.settings = Object.fromEntries(new URLSearchParams(location.search));
window.video = document.querySelector("video");
window.record = { segments: [], stalls: 0, errors: [] };

window.digestOf = async (bytes) => {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  return Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
};

/** Takes copies of the pieces of one reply, as the player was handed them. */
window.recordSegment = async (url, pieces) => {
  const bytes = await new Blob(pieces).arrayBuffer();
  record.segments.push({ path: new URL(url).pathname, bytes: bytes.byteLength, digest: await digestOf(bytes) });
};

video.autoplay = !settings.paused;
video.addEventListener("playing", () => video.addEventListener("waiting", () => record.stalls++), { once: true });
video.addEventListener("error", () => record.errors.push(video.error.message));
