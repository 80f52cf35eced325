// What the loader, the engine and native.js share about media elements that were given an HLS URL.

/** Matches the elements that a player is about to take for itself. */
export const CLAIMED = ".video-js,video-js,media-provider,[data-media-provider]";

export interface MediaElements {
  /** The elements that the loader saw before native.js ran. */
  waiting: Set<HTMLMediaElement>;
  /** The `src` that an element had when the page paused it. Such an element must not autoplay. */
  pausedAt: WeakMap<HTMLMediaElement, string>;
  /** The elements that hls.js feeds now. Their `currentSrc` does not show it, and no query may find them. */
  moved?: Set<HTMLMediaElement>;
  /** Set by native.js: an element may have a new source, or has had this event. */
  see?(media: HTMLMediaElement, event?: Event): void;
  /** Set by native.js: the promise that stands in for one of play() that a move has aborted. */
  replay?(media: HTMLMediaElement, error: unknown): Promise<void> | undefined;
}
