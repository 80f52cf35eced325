// How long playback could go on without another byte, read off the page's media elements. No player is involved.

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

/** A request does not say which element it feeds, so the neediest one counts. With none in sight, all is urgent. */
export function bufferMs(elements: Playback[]): number {
  const playing = elements.filter(({ paused }) => !paused);
  return elements.length ? Math.min(...(playing.length ? playing : elements).map(aheadMs)) : 0;
}

/** The elements that a script feeds through Media Source Extensions. */
export function scriptedMedia(root: ParentNode = document): HTMLMediaElement[] {
  const found = [...root.querySelectorAll<HTMLMediaElement>("video,audio")].filter(({ currentSrc }) =>
    currentSrc.startsWith("blob:"),
  );
  if (found.length) return found;
  return [...root.querySelectorAll("*")].flatMap(({ shadowRoot }) => (shadowRoot ? scriptedMedia(shadowRoot) : []));
}
