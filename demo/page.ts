// Plays two streams with a stock hls.js, and shows what window.peeredge reports. Sharing needs none of this.
import Hls, { FetchLoader } from "hls.js";

const { peeredge } = window;

const BARS = 40;
const REFRESH_MS = 500;
const RETRY_MS = 3000;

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

function showTotals({ edgeBytes, peerBytes, uploadedBytes, peers, state }: Peeredge.Stats): void {
  const totals = find("#totals");
  showBytes(totals, "edge", edgeBytes);
  showBytes(totals, "peer", peerBytes);
  showBytes(totals, "uploaded", uploadedBytes);
  find("#peers").textContent = `${peers}`;
  showStatus(peers > 0 ? `Sharing with ${peers} other ${peers === 1 ? "viewer" : "viewers"}.` : EXPLANATIONS[state]);
}

/** Returns a listener that adds the stream's segments to its card. */
function segmentCounter(card: HTMLElement): (segment: Peeredge.Events["segment"]) => void {
  const bars = find(".segments", card);
  bars.style.setProperty("--bars", `${BARS}`);
  const sum = { edge: 0, peer: 0 };
  return ({ url, edgeBytes, peerBytes }) => {
    if (!url.includes(`/${card.id}/`) || edgeBytes + peerBytes === 0) return;
    sum.edge += edgeBytes;
    sum.peer += peerBytes;
    showBytes(card, "edge", sum.edge);
    showBytes(card, "peer", sum.peer);

    // This one holds no picture.
    if (url.endsWith("/init.mp4")) return;
    const bar = document.createElement("span");
    bar.style.setProperty("--from-peers", `${(100 * peerBytes) / (edgeBytes + peerBytes)}%`);
    bars.append(bar);
    if (bars.childElementCount > BARS) bars.firstElementChild?.remove();
  };
}

function play(card: HTMLElement): void {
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
    // Windows of one browser share an HTTP cache, and real viewers do not. The second window would read
    // the first one's segments from it, and count them as coming from the edge.
    loader: FetchLoader,
    fetchSetup: ({ url }, init) => new Request(url, { ...init, cache: "no-store" }),
  });
  hls.on(Hls.Events.FRAG_BUFFERED, () => report(""));
  hls.on(Hls.Events.ERROR, (_, { fatal, details }) => {
    if (!fatal) return;
    report(`Playback stopped (${details}). Is "make demo" still running?`);
    hls.destroy();
    setTimeout(() => play(card), RETRY_MS);
  });
  hls.loadSource(manifest);
  hls.attachMedia(video);
}

const cards = [find("#vod"), find("#live")];

if (!peeredge) {
  showStatus("The edge's script did not load. Is a content blocker stopping /.peeredge/client.js?");
} else {
  for (const card of cards) peeredge.on("segment", segmentCounter(card));
  // Uploads raise no event.
  setInterval(() => showTotals(peeredge.stats()), REFRESH_MS);
}
cards.forEach(play);

find("#another").addEventListener("click", () => {
  // A size makes it a window. A tab would hide this one, and hidden tabs pause muted video.
  const width = Math.round(screen.availWidth / 2);
  open(location.href, "_blank", `noopener,left=${width},width=${width},height=${screen.availHeight}`);
});
