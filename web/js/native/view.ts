// The state of a moved element as the page sees it: as if one load had gone on from the start.
import type { Media } from "./element";
import { Told } from "./events";
import { isChromium } from "./site";
import { merged, type Range, rangesOf, timeRanges } from "./times";

/** What the page saw when the element was last reloaded. */
type Kept = Pick<Media, "readyState" | "currentTime" | "ended" | "videoWidth" | "videoHeight"> & { seekable: Range[] };

/** patches.ts shows the page these members of a View in place of the element's. */
export const VIEWED = [
  ...["readyState", "networkState", "duration", "seeking", "ended"],
  ...["buffered", "seekable", "played", "videoWidth", "videoHeight"],
] as (keyof View & keyof Media)[];

export class View {
  private readonly told: Told;
  private kept?: Kept;
  private keptPlayed: Range[] = [];
  private hiddenSeek = false;
  /** The element's time minus the page's. Each player starts a live stream's clock at a point of its own. */
  private offset = 0;
  private frozenSize?: Animation;

  constructor(private readonly real: Media) {
    this.told = new Told(real);
  }

  /** To be called just before the element reloads. */
  keep(): void {
    const { readyState, currentTime, ended, videoWidth, videoHeight } = this;
    const [seekable, played] = [rangesOf(this.seekable), rangesOf(this.played)];
    if (this.real.videoWidth) this.freezeSize();
    this.kept = { readyState, currentTime, ended, videoWidth, videoHeight, seekable };
    this.keptPlayed = played;
    this.offset = 0;
    // Before any metadata, a seek to the start position is the page's own.
    this.hiddenSeek = readyState > 0;
  }

  /** Says whether the page gets an event of the element. */
  shows(type: string): boolean {
    const { real, kept } = this;
    if (real.readyState || type === "error") this.thawSize();
    const shown = this.told.tell(type, real, { resuming: !!kept?.readyState, seeking: this.hiddenSeek });
    // A browser skips a seek to where the element is, so `seeked` may never come.
    const isReady = type === "seeked" || type === "canplay";
    if (isReady && real.readyState > 1 && !real.seeking) {
      if (kept && this.isLive) this.offset = real.currentTime - kept.currentTime;
      this.kept = undefined;
      this.hiddenSeek = false;
    }
    if (shown && type === "error") this.kept = undefined;
    return shown;
  }

  /** A seek that hls.js makes, to the live edge or over a gap. */
  seekUnseen(time: number): void {
    this.hiddenSeek ||= !this.real.seeking;
    this.real.currentTime = time;
  }

  /** An element without metadata has the default size, which would move the page's layout. */
  private freezeSize(): void {
    const { real } = this;
    if (!real.offsetWidth) return;
    const size = { width: `${real.offsetWidth}px`, height: `${real.offsetHeight}px`, boxSizing: "border-box" };
    this.frozenSize ??= real.animate([size, size], { fill: "forwards" });
  }

  thawSize(): void {
    this.frozenSize?.cancel();
    this.frozenSize = undefined;
  }

  /** What is kept stands in until the element has metadata again. */
  private get standIn(): Kept | undefined {
    return this.real.readyState ? undefined : this.kept;
  }

  get isLive(): boolean {
    return (this.real.readyState ? this.real : this.told).duration === Infinity;
  }

  /** Chromium's own player cannot seek in a live stream. */
  private get isUnseekable(): boolean {
    return this.isLive && isChromium;
  }

  get currentTime(): number {
    const { real, kept } = this;
    if (kept && (this.isLive || !real.readyState)) return kept.currentTime;
    const { duration } = this;
    return real.ended ? duration : Math.min(Math.max(0, real.currentTime - this.offset), duration || Infinity);
  }

  set currentTime(time: number) {
    // The browser throws on what is no number.
    if (!Number.isFinite(Number(time))) this.real.currentTime = time;
    if (this.isUnseekable) return;
    this.real.currentTime = Number(time) + this.offset;
    this.hiddenSeek = false;
    if (this.kept) Object.assign(this.kept, { currentTime: Number(time), ended: false });
  }

  get readyState(): number {
    return Math.max(this.real.readyState, this.kept?.readyState ?? 0);
  }

  get networkState(): number {
    const { networkState, NETWORK_NO_SOURCE, NETWORK_LOADING, currentSrc, error } = this.real;
    const hasFailed = !!error && !currentSrc.startsWith("blob:");
    return networkState === NETWORK_NO_SOURCE && this.kept && !hasFailed ? NETWORK_LOADING : networkState;
  }

  get duration(): number {
    const { told, real } = this;
    const duration = Number.isNaN(told.duration) && real.readyState ? real.duration : told.duration;
    return duration - this.offset;
  }

  get seeking(): boolean {
    return this.told.seeking || (this.real.seeking && !this.hiddenSeek);
  }

  get ended(): boolean {
    return (this.standIn ?? this.real).ended;
  }

  get videoWidth(): number {
    return (this.standIn ?? this.real).videoWidth;
  }

  get videoHeight(): number {
    return (this.standIn ?? this.real).videoHeight;
  }

  get buffered(): TimeRanges {
    const { buffered } = this.real;
    return this.offset ? timeRanges(rangesOf(buffered, -this.offset)) : buffered;
  }

  get seekable(): TimeRanges {
    if (this.isUnseekable) return timeRanges([]);
    const ranges = this.standIn?.seekable ?? rangesOf(this.real.seekable, -this.offset);
    // The duration that the page was told may be a frame short of the element's.
    return timeRanges(ranges.map(([start, end]) => [start, Math.min(end, this.duration)]));
  }

  get played(): TimeRanges {
    const { played } = this.real;
    if (!this.offset && !this.keptPlayed.length) return played;
    return timeRanges(merged([...this.keptPlayed, ...rangesOf(played, -this.offset)]));
  }
}
