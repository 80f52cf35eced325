// Plays two streams with a stock hls.js, and shows what window.peeredge reports. Sharing needs none of this.
import Hls, { FetchLoader } from "hls.js";

const { peeredge } = window;

const BARS = 40;
const REFRESH_MS = 500;
const RETRY_MS = 3000;
/** Viewers are sharing if bytes have passed between them this lately: the time of three segments. */
const SHARING_MS = 6000;

const EXPLANATIONS: Record<Peeredge.State, string> = {
  idle: "Starting.",
  connecting: "Looking for other viewers.",
  connected: "No other viewer yet. Open another window beside this one.",
  disconnected: "The tracker is out of reach, so everything comes from the edge.",
  "awaiting-consent": "The site wants consent. Run peeredge.enable() in the console.",
  control: "The site's rollout leaves this browser out, so everything comes from the edge.",
  disabled: "Sharing is disabled in this browser. Run peeredge.enable() in the console.",
  off: "Sharing is off in this browser, perhaps by Global Privacy Control. The console says why.",
};

function find<Found extends HTMLElement>(selector: string, within: ParentNode = document): Found {
  const found = within.querySelector<Found>(selector);
  if (!found) throw new Error(`index.html has no ${selector}`);
  return found;
}

function showBytes(within: HTMLElement, name: "edge" | "peer" | "uploaded", bytes: number): void {
  find(`[data-bytes=${name}]`, within).textContent = `${(bytes / 1e6).toFixed(1)} MB`;
}

function showStatus(text: string): void {
  const status = find("#status");
  // A screen reader announces every assignment.
  if (status.textContent !== text) status.textContent = text;
}

/** What the players have got, from either source. */
const totals = { edge: 0, peer: 0 };
const lastShared = { bytes: 0, atMs: Number.NEGATIVE_INFINITY };

function describe({ peerBytes, uploadedBytes, peers, state }: Peeredge.Stats): string {
  if (peerBytes + uploadedBytes > lastShared.bytes) {
    lastShared.bytes = peerBytes + uploadedBytes;
    lastShared.atMs = performance.now();
  }
  if (peers === 0) return EXPLANATIONS[state];
  const others = `${peers} other ${peers === 1 ? "viewer" : "viewers"}`;
  const isSharing = performance.now() - lastShared.atMs < SHARING_MS;
  return isSharing ? `Sharing with ${others}.` : `Connected to ${others}, but no video is passing between you.`;
}

function showSharing(stats: Peeredge.Stats): void {
  showBytes(find("#totals"), "uploaded", stats.uploadedBytes);
  find("#peers").textContent = `${stats.peers}`;
  showStatus(describe(stats));
}

/** Returns a function that adds a segment to the stream's card. The player calls it, so it works without the script. */
function segmentCounter(card: HTMLElement): (url: string, bytes: number) => void {
  const bars = find(".segments", card);
  bars.style.setProperty("--bars", `${BARS}`);
  const sum = { edge: 0, peer: 0 };
  const reported = new Map<string, Peeredge.Events["segment"]>();
  peeredge?.on("segment", (segment) => {
    if (segment.source !== "edge" && segment.url.includes(`/${card.id}/`)) reported.set(segment.url, segment);
  });
  return (url, bytes) => {
    const { edgeBytes, peerBytes } = reported.get(url) ?? { edgeBytes: bytes, peerBytes: 0 };
    reported.delete(url);
    if (edgeBytes + peerBytes === 0) return;
    for (const [within, counted] of [
      [card, sum],
      [find("#totals"), totals],
    ] as const) {
      counted.edge += edgeBytes;
      counted.peer += peerBytes;
      showBytes(within, "edge", counted.edge);
      showBytes(within, "peer", counted.peer);
    }
    const bar = document.createElement("span");
    bar.style.setProperty("--from-peers", `${(100 * peerBytes) / (edgeBytes + peerBytes)}%`);
    bars.append(bar);
    if (bars.childElementCount > BARS) bars.firstElementChild?.remove();
  };
}

/** The film starts at `from` seconds, and -1 leaves the place to hls.js. */
function play(card: HTMLElement, count: (url: string, bytes: number) => void, from = -1): void {
  const video = find<HTMLVideoElement>("video", card);
  const problem = find(".problem", card);
  const report = (text: string) => {
    problem.textContent = text;
    problem.hidden = !text;
  };
  const manifest = `/${card.id}/index.m3u8`;

  // hls.js comes first: a browser's own HLS makes its requests where no script can see them.
  if (!Hls.isSupported()) {
    report("hls.js cannot run in this browser, so it plays from the edge alone, if at all.");
    video.src = manifest;
    return;
  }
  const hls = new Hls({
    // A short buffer keeps segments arriving while you watch.
    maxMaxBufferLength: 20,
    startPosition: from,
    // Windows of one browser share an HTTP cache, and real viewers do not. The second window would read
    // the first one's segments from it, and count them as coming from the edge.
    loader: FetchLoader,
    fetchSetup: ({ url }, init) => new Request(url, { ...init, cache: "no-store" }),
  });
  hls.on(Hls.Events.FRAG_BUFFERED, (_, { frag }) => {
    report("");
    count(frag.url, frag.stats.loaded);
  });
  hls.on(Hls.Events.ERROR, (_, { fatal, details }) => {
    if (!fatal) return;
    report(`Playback stopped (${details}). Is "make demo" still running?`);
    // A player that never started has no place of its own, and a live stream goes on from its newest segment.
    const reached = video.currentTime || from;
    video.autoplay = !video.paused || (video.autoplay && video.played.length === 0);
    hls.destroy();
    setTimeout(() => play(card, count, card.id === "live" ? -1 : reached), RETRY_MS);
  });
  hls.loadSource(manifest);
  hls.attachMedia(video);
}

const cards = [find("#vod"), find("#live")];

if (!peeredge) {
  showStatus("The edge's script did not load. Is a content blocker stopping /.peeredge/client.js?");
} else {
  // Uploads raise no event.
  setInterval(() => showSharing(peeredge.stats()), REFRESH_MS);
}
for (const card of cards) play(card, segmentCounter(card));

find("#another").addEventListener("click", () => {
  // A size makes it a window. A tab would hide this one, and hidden tabs pause muted video.
  const width = Math.round(screen.availWidth / 2);
  open(location.href, "_blank", `noopener,left=${width},width=${width},height=${screen.availHeight}`);
});
