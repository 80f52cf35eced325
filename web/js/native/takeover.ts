// Decides when one element, for one of the page's sources, moves to hls.js and when it goes back.
import { CLAIMED } from "../core/media";
import { eventsDelivered, type Media, unpatched } from "./element";
import { expectsLibrary, findLibrary } from "./library";
import { Playback } from "./playback";
import { mayBeSingleUse, readPlaylist } from "./playlist";
import { explainOnce, type NativeReason } from "./reasons";
import { isListed, pageObstacle, type Site } from "./site";
import { Switcher } from "./switcher";

/** An element waits this long for hls.js. Then it starts natively, and moves when hls.js has come. */
const HOLD_MS = 3000;
/** How long an element outside the document may be paused before hls.js lets go of it, if it was inside or never. */
const REMOVED_SECONDS = 2;
const DETACHED_SECONDS = 30;

/** The page's policy forbids `blob:` for media, and would report each further attempt. */
let isBlobBlocked = false;

export class Takeover {
  /** Absent until the element is first taken from the browser's own player. */
  switcher?: Switcher;
  private readonly real: Media;
  /** Whether the script may read the playlist before the element has metadata. It must not use up the browser's URL. */
  private readonly mayReadEarly: boolean;
  private playback?: Playback;
  /** Present while a move is being prepared. */
  private preparing?: AbortController;
  /** Whether the element stays as it is until the page gives it a source again. */
  private isFinal = false;
  private awaitsViewer = false;
  private isLive = false;
  private idleTimer?: number;

  constructor(
    private readonly site: Site,
    private readonly media: HTMLMediaElement,
    readonly url: string,
  ) {
    this.real = unpatched(media);
    // A load that began before native.js came has a head start. A hidden tab may put its load off.
    const isLoading = !document.hidden && (media.preload !== "none" || !media.paused);
    this.mayReadEarly = site.host.elements.waiting.has(media) && isLoading && !mayBeSingleUse(url);
  }

  /** Moves the element if nothing speaks against it now. */
  async attempt(): Promise<void> {
    if (this.isFinal || this.playback || this.preparing) return;
    const preparing = new AbortController();
    this.preparing = preparing;
    const reason = await this.move(preparing.signal).catch(() => "playback-failed" as const);
    if (preparing.signal.aborted) return;
    this.preparing = undefined;
    // Ends a request that is still open.
    preparing.abort();
    if (reason) this.stayNative(reason);
  }

  /** Says whether the page gets an event of the element. */
  shows(type: string): boolean {
    const { switcher } = this;
    if (switcher?.blobUrl && (type === "error" || type === "encrypted")) {
      isBlobBlocked ||= this.real.error?.message.includes("URL safety check") ?? false;
      this.stayNative(type === "encrypted" ? type : isBlobBlocked ? "blob-blocked" : "playback-failed");
      return false;
    }
    const mayHaveAgreed = type === "timeupdate" && this.awaitsViewer && !pageObstacle(this.site);
    if (/^(loadedmetadata|play|playing)$/.test(type) || mayHaveAgreed) void this.attempt();
    const shown = switcher?.shows(type) ?? true;
    this.playback?.hear(type);
    return shown;
  }

  /** Gives the element to the browser's own player, at the same position. */
  stayNative(reason: NativeReason): void {
    this.switcher?.toNative();
    this.stop();
    // A viewer may yet agree, and a page may yet load hls.js.
    this.awaitsViewer = reason === "not-sharing";
    this.isFinal ||= !this.awaitsViewer && reason !== "no-player";
    explainOnce(reason);
  }

  /** The page has given the element another source, or none. */
  end(): void {
    this.isFinal = true;
    this.stop();
    this.switcher?.release();
  }

  /** Gives a reason if the element is to play natively. Other code runs at each wait, so each is followed by checks. */
  private async move(signal: AbortSignal): Promise<NativeReason | undefined> {
    const { site, real, url } = this;
    const isDue = async () => {
      await eventsDelivered(real);
      return !signal.aborted && !this.obstacle() && !this.waitsForPlay();
    };
    if (!(await isDue())) return this.obstacle();

    if (isListed(site, url)) void findLibrary(site);
    if (this.switcher?.blobUrl) this.limitHold(signal);
    // The browser's own load goes on until this read has shown that the URL works again, as a fallback needs it to.
    const playlist = await readPlaylist(site, url, real.crossOrigin, signal);
    if (typeof playlist === "string") return playlist;
    if (await isDue()) this.hold(signal);
    const library = await findLibrary(site);
    if (typeof library === "string") return library;
    if (!(await isDue())) {
      if (!signal.aborted) this.switcher?.toNative();
      return this.obstacle();
    }

    const listener = { failed: (reason: NativeReason) => this.stayNative(reason), live: () => this.onLive() };
    this.playback = new Playback(library, real, this.takeElement(), listener, playlist);
    this.playback.start(url);
    site.host.elements.moved?.add(this.media);
    this.watchForIdling();
    return undefined;
  }

  private obstacle(): NativeReason | undefined {
    const { real } = this;
    if (real.mediaKeys) return "encrypted";
    const isWireless = (real as { webkitCurrentPlaybackTargetIsWireless?: boolean })
      .webkitCurrentPlaybackTargetIsWireless;
    if (isWireless || real.remote?.state.startsWith("connect")) return "remote-playback";
    return pageObstacle(this.site) ?? (isBlobBlocked ? "blob-blocked" : undefined);
  }

  /** Whether the element is left as it is for now. Each `loadedmetadata`, `play` and `playing` brings another attempt. */
  private waitsForPlay(): boolean {
    const { real } = this;
    const isNative = !this.switcher?.blobUrl;
    const hasOtherSource = isNative && (real.currentSrc !== this.url || !!real.error);
    // A reload would close the window.
    const isInWindow = isNative && document.pictureInPictureElement === this.media;
    const awaitsFirstUse = !this.switcher && real.readyState === 0 && !this.mayReadEarly;
    if (hasOtherSource || isInWindow || awaitsFirstUse) return true;
    // A player that has let the element play is not going to take it.
    if (isNative && real.closest(CLAIMED)) return real.paused || real.readyState < real.HAVE_FUTURE_DATA;
    if (!real.paused) return false;
    if (real.played.length > 0) return true;
    // hls.js seeks to the end of a live stream, and a seek hides the poster.
    const showsLivePoster = !!real.poster && (this.isLive || real.duration === Infinity);
    return !real.autoplay && (real.preload === "none" || showsLivePoster);
  }

  private takeElement(): Switcher {
    const { real, media, site } = this;
    const isPausedByPage = () => site.host.elements.pausedAt.get(media) === media.src;
    this.switcher ??= new Switcher(real, this.url, isPausedByPage);
    return this.switcher;
  }

  /** Stops the browser from fetching what hls.js would fetch again. An element that has begun goes on meanwhile. */
  private hold(signal: AbortSignal): void {
    if (this.switcher?.blobUrl || this.real.readyState > 0 || !expectsLibrary(this.site)) return;
    this.takeElement().hold();
    this.limitHold(signal);
  }

  private limitHold(signal: AbortSignal): void {
    const timer = setTimeout(() => this.switcher?.toNative(), HOLD_MS);
    signal.addEventListener("abort", () => clearTimeout(timer));
  }

  private onLive(): void {
    this.isLive = true;
    if (this.real.readyState > 0 || !this.waitsForPlay()) return;
    this.switcher?.toNative();
    this.stop();
  }

  /** hls.js would keep an element that the page has dropped in memory, and go on loading a live stream for it. */
  private watchForIdling(): void {
    const { real } = this;
    let wasConnected = real.isConnected;
    let idleSeconds = 0;
    this.idleTimer = setInterval(() => {
      wasConnected ||= real.isConnected;
      idleSeconds = real.paused && !real.isConnected ? idleSeconds + 1 : 0;
      if (idleSeconds < (wasConnected ? REMOVED_SECONDS : DETACHED_SECONDS)) return;
      this.switcher?.hold();
      this.stop();
    }, 1000);
  }

  /** It follows a switch, because hls.js empties a MediaSource that is still attached. */
  private stop(): void {
    this.preparing?.abort();
    clearInterval(this.idleTimer);
    this.playback?.stop();
    this.playback = this.preparing = undefined;
    this.site.host.elements.moved?.delete(this.media);
  }
}
