// How long playback could go on without another byte, read off the page's media elements. No player is involved.
import type { MediaElements } from "../core/media";
import { now } from "../core/wait";

export type Playback = Pick<HTMLMediaElement, "buffered" | "currentTime" | "paused" | "playbackRate">;

/** Players jump over gaps this short. */
const GAP_SECONDS = 0.25;

function aheadMs({ buffered, currentTime, playbackRate }: Playback): number {
  let reach = currentTime;
  for (let i = 0; i < buffered.length; i++) {
    if (buffered.start(i) <= reach + GAP_SECONDS) reach = Math.max(reach, buffered.end(i));
  }
  return ((reach - currentTime) * 1000) / Math.max(1, playbackRate);
}

/** How long an element that has nothing to play is taken to be starting. Later it is taken to be idle. */
const STARTING_MS = 10_000;
const emptySinceMs = new WeakMap<Playback, number>();

function isStarting(element: Playback, nowMs: number): boolean {
  if (element.buffered.length) emptySinceMs.delete(element);
  else if (!emptySinceMs.has(element)) emptySinceMs.set(element, nowMs);
  return nowMs - (emptySinceMs.get(element) ?? -Infinity) < STARTING_MS;
}

/** A request does not say which element it feeds, so the neediest one counts. With none in sight, all is urgent. */
export function bufferMs(elements: Playback[], nowMs: number): number {
  const inUse = elements.filter((element) => isStarting(element, nowMs) || !element.paused);
  const loaded = elements.filter(({ buffered }) => buffered.length);
  const counted = inUse.length ? inUse : loaded;
  return counted.length ? Math.min(...counted.map(aheadMs)) : 0;
}

let elements: MediaElements | undefined;

/** Has the elements that native.js moves to hls.js count as scripted. */
export function includeMoved(shared: MediaElements): void {
  elements = shared;
}

/** Whether a script feeds an element through Media Source Extensions. */
export const isScripted = (media: HTMLMediaElement): boolean =>
  media.currentSrc.startsWith("blob:") || !!elements?.moved?.has(media);

export const scriptedMedia = (): HTMLMediaElement[] => [
  ...new Set([...(elements?.moved ?? []), ...scriptedIn(document)]),
];

function scriptedIn(root: ParentNode): HTMLMediaElement[] {
  const found = [...root.querySelectorAll<HTMLMediaElement>("video,audio")].filter(isScripted);
  if (found.length) return found;
  return [...root.querySelectorAll("*")].flatMap(({ shadowRoot }) => (shadowRoot ? scriptedIn(shadowRoot) : []));
}

/** A first segment that takes longer is waiting for the network, and the processor is free. */
const FIRST_PICTURE_MS = 400;

/** Waits briefly for a player that is about to start. Setting up links would take its thread for some 100 ms. */
export function firstPicture(): Promise<unknown> {
  const starting = scriptedMedia().filter((element) => isStarting(element, now()) || element.readyState < 2);
  if (starting.length === 0) return Promise.resolve();
  return new Promise((resolve) => {
    // The task after this event is the one that starts playback.
    for (const element of starting) element.addEventListener("canplay", () => setTimeout(resolve), { once: true });
    setTimeout(resolve, FIRST_PICTURE_MS);
  });
}
