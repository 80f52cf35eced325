// Changes what feeds an element, between the page's URL and a MediaSource, and carries its playback across.
import type { Media } from "./element";
import { MediaSourceClass } from "./site";
import { fragmentOf } from "./times";
import { View } from "./view";

const MAX_REMEMBERED_BLOBS = 256;

/** The page's `src` for each URL of ours, since markup that is copied from a moved element has ours. */
export const pageSources = new Map<string, string | null>();

export class Switcher {
  readonly view: View;
  /** The `src` attribute as the page left it. An element with <source> children has none. */
  pageSrc: string | null;
  /** The URL of the MediaSource, unless the browser's own player has the element. */
  blobUrl?: string;
  /** Stands in for the promises of play() that the last switch aborted. */
  replay?: Promise<void>;
  /** The `src` attribute that the element really has, as far as this knows. */
  private realSrc: string | null;
  private awaitsLoadStart = false;
  private fragmentEnd: number;
  private readonly wasRemoteDisabled: boolean;

  constructor(
    private readonly real: Media,
    private readonly url: string,
    private readonly isPausedByPage: () => boolean,
  ) {
    this.view = new View(real);
    this.pageSrc = this.realSrc = real.getAttribute("src");
    const [, end] = fragmentOf(url);
    this.fragmentEnd = real.currentTime < end ? end : Infinity;
    this.wasRemoteDisabled = real.disableRemotePlayback;
  }

  /** Where a player that takes the element should start. For a live stream, the player knows best. */
  get position(): number | undefined {
    const { currentTime, readyState, isLive } = this.view;
    if (isLive) return undefined;
    return currentTime || (readyState ? 0 : fragmentOf(this.url)[0] || undefined);
  }

  /** Keeps the browser's own player from loading: a MediaSource that nobody feeds makes the element wait. */
  hold(): void {
    this.attach(URL.createObjectURL(new (MediaSourceClass as typeof MediaSource)()));
  }

  attach(blobUrl: string): void {
    pageSources.set(blobUrl, this.pageSrc);
    const [oldest] = pageSources.keys();
    if (pageSources.size > MAX_REMEMBERED_BLOBS) pageSources.delete(oldest as string);
    // A ManagedMediaSource does not open otherwise.
    if (!window.MediaSource) this.real.disableRemotePlayback = true;
    this.reload(blobUrl);
  }

  toNative(): void {
    if (!this.blobUrl) return;
    this.restoreRemotePlayback();
    this.reload(undefined);
  }

  /** Loads the page's source from its beginning, as load() does. */
  restart(): void {
    this.setSource(this.pageSrc);
  }

  /** The page is done with this source. */
  release(): void {
    this.view.thawSize();
    this.restoreRemotePlayback();
    if (this.blobUrl) URL.revokeObjectURL(this.blobUrl);
  }

  removeSrc(): void {
    this.pageSrc = this.realSrc = null;
    this.real.removeAttribute("src");
  }

  /** Whether the element's `src` is a URL of ours. */
  get showsBlob(): boolean {
    return this.real.getAttribute("src") === this.blobUrl;
  }

  /** Whether this event comes of a load that the page began by a way that patches.ts does not cover. */
  isPagesLoad(type: string): boolean {
    if (!/^(abort|emptied|loadstart)$/.test(type)) return false;
    return !this.awaitsLoadStart || this.real.getAttribute("src") !== this.realSrc;
  }

  /** Says whether the page gets an event of the element. */
  shows(type: string): boolean {
    const { real, view } = this;
    if (type === "loadstart") {
      this.awaitsLoadStart = false;
      // An element goes on with its source when it loses the attribute, so the markup can be the page's again.
      if (this.pageSrc === null) this.removeSrc();
    }
    if (type === "timeupdate" && view.currentTime >= this.fragmentEnd) {
      this.fragmentEnd = Infinity;
      if (!real.seeking) real.pause();
    }
    return view.shows(type);
  }

  private reload(blobUrl: string | undefined): void {
    const { real, view } = this;
    const { paused, playbackRate } = real;
    // A reload lets an element autoplay again.
    const mustStayPaused = paused && (this.isPausedByPage() || view.played.length > 0);
    view.keep();
    const { position } = this;
    if (this.blobUrl) URL.revokeObjectURL(this.blobUrl);
    this.blobUrl = blobUrl;
    this.realSrc = blobUrl ?? this.pageSrc;
    this.awaitsLoadStart = true;
    this.setSource(this.realSrc);
    real.playbackRate = playbackRate;
    if (position !== undefined) real.currentTime = position;
    if (mustStayPaused) real.pause();
    this.replay = paused ? undefined : real.play();
    this.replay?.catch(() => {});
  }

  private setSource(src: string | null): void {
    if (src !== null) {
      this.real.setAttribute("src", src);
      return;
    }
    this.real.removeAttribute("src");
    this.real.load();
  }

  private restoreRemotePlayback(): void {
    if (!window.MediaSource) this.real.disableRemotePlayback = this.wasRemoteDisabled;
  }
}
