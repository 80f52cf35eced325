// The panel under the video: where the bytes come from, and the viewer's choice about sharing.
import { find, setText } from "./dom";
import type { NativeReason } from "./player";

/** Uploads raise no event. */
const REFRESH_MS = 500;
/** After this many segments that the script has not reported, the stream is taken to have no tickets. */
const UNREPORTED_SEGMENTS = 3;

const STATES: Record<Peeredge.State, string> = {
  idle: "Starting.",
  connecting: "Looking for other viewers.",
  connected: "No other viewer to share with yet.",
  disconnected: "Other viewers are out of reach for now, so the video comes from the edge.",
  "awaiting-consent": "Share this video with other viewers?",
  control: "Nothing is shared: the site shares among only some of its viewers.",
  disabled: "You have turned sharing off.",
  off: "Nothing is shared",
};

const NATIVE: Record<NativeReason, string> = {
  file: "Nothing is shared: this is a plain file. Viewers can share it once it is cut into an HLS stream.",
  noPlayer:
    "Nothing is shared: this site has no hls.js, so the browser plays by itself. Its operator can build with “make build”, or set player_script.",
  playerBlocked: "Nothing is shared: hls.js did not load, so the browser plays by itself.",
  blobBlocked:
    "Nothing is shared: this site’s policy forbids hls.js, so the browser plays by itself. Its operator can add blob: to media-src.",
  noMediaSource: "Nothing is shared: this browser cannot run hls.js, so it plays by itself.",
};

function formatBytes(bytes: number): string {
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(2)} GB`;
}

export class SharingPanel {
  private readonly peeredge = window.peeredge?.stats ? window.peeredge : undefined;
  private started = false;
  private native?: NativeReason;
  /** The script turns itself off for Global Privacy Control before this page can listen. */
  private offReason = "Global Privacy Control";
  /** What the player got. The segments are those since the state last changed. */
  private readonly loaded = { segments: 0, bytes: 0 };
  private reportedBytes = 0;

  constructor(private readonly siteShares: boolean) {
    const { peeredge } = this;
    peeredge?.on("segment", ({ bytes }) => {
      this.reportedBytes += bytes;
    });
    peeredge?.on("state", ({ reason }) => {
      this.loaded.segments = 0;
      this.offReason = reason ?? this.offReason;
      this.show();
    });
    find("#toggle").onclick = () => (this.mayTurnOn() ? peeredge?.enable() : peeredge?.disable());
    find("#decline").onclick = () => {
      find("#toggle").focus();
      peeredge?.disable();
    };
    setInterval(() => this.show(), REFRESH_MS);
  }

  start(native?: NativeReason): void {
    this.started = true;
    this.native = native;
    this.show();
  }

  /** Counts a segment that the player got, whether or not the script knows of it. */
  count(bytes: number): void {
    this.loaded.segments++;
    this.loaded.bytes += bytes;
  }

  private mayTurnOn(): boolean {
    const state = this.peeredge?.stats().state;
    return state === "awaiting-consent" || state === "disabled";
  }

  /** Why no choice of the viewer's could make it share. */
  private obstacle(stats?: Peeredge.Stats): string | undefined {
    if (!this.siteShares) return "Nothing is shared: this site has sharing turned off.";
    if (this.native) return NATIVE[this.native];
    if (!stats) return "Nothing is shared: the script for sharing did not load. A content blocker may have stopped it.";
    if (stats.state === "off") return `${STATES.off}: ${this.offReason}.`;
    return stats.state === "control" ? STATES.control : undefined;
  }

  private progress({ state, peers }: Peeredge.Stats): string {
    if (this.mayTurnOn()) return STATES[state];
    if (peers > 0) return `Sharing with ${peers} other ${peers === 1 ? "viewer" : "viewers"}.`;
    const hasNoTickets = this.loaded.segments >= UNREPORTED_SEGMENTS && this.reportedBytes === 0;
    return hasNoTickets ? "Nothing is shared: the site does not offer this stream for sharing." : STATES[state];
  }

  private show(): void {
    if (!this.started) return;
    const stats = this.peeredge?.stats();
    const obstacle = this.obstacle(stats);
    const asks = !obstacle && stats?.state === "awaiting-consent";
    const panel = find("#sharing");
    panel.classList.toggle("asks", asks);
    panel.classList.toggle("off", !obstacle && this.mayTurnOn());
    panel.classList.toggle("linked", !!stats?.peers);
    setText(find("#status"), obstacle ?? (stats ? this.progress(stats) : ""));
    setText(find("#toggle"), this.mayTurnOn() ? "Share" : "Stop sharing");
    find("#toggle").hidden = find("#notice").hidden = !!obstacle;
    find("#decline").hidden = !asks;
    find("#figures").hidden = !!this.native;
    this.showFigures(stats);
  }

  private showFigures({ edgeBytes = 0, peerBytes = 0, uploadedBytes = 0 }: Partial<Peeredge.Stats> = {}): void {
    // The script counts nothing while it is off.
    const fromEdge = edgeBytes + Math.max(0, this.loaded.bytes - this.reportedBytes);
    setText(find("#edge"), formatBytes(fromEdge));
    setText(find("#peer"), formatBytes(peerBytes));
    setText(find("#uploaded"), formatBytes(uploadedBytes));
    find("#split .edge").style.flexGrow = `${fromEdge}`;
    find("#split .peer").style.flexGrow = `${peerBytes}`;
  }
}
