// Reads an element's playlist ahead of hls.js, to learn whether the site serves it and whether hls.js may play it.

import { now } from "../core/wait";
import type { NativeReason } from "./reasons";
import { isChromium, isListed, isRemoteMedia, type Site } from "./site";
import { needsEme, offersSubtitles } from "./tags";

const TRACKER_HEADER = "peeredge-tracker";

export interface Playlist {
  /** The URL after redirects. */
  url: string;
  text: string;
  /** Whether requests to other origins carry cookies. */
  withCredentials: boolean;
  readAtMs: number;
}

/** Why a playlist is for the browser's own player. Chromium's shows no subtitles that a playlist lists. */
export function playlistObstacle(text: string): NativeReason | undefined {
  if (needsEme(text)) return "encrypted";
  return !isChromium && offersSubtitles(text) ? "subtitles" : undefined;
}

/** Whether a URL has room for a token: in a query, in a parameter of its path, or as a long word. */
export function mayBeSingleUse(url: string): boolean {
  const { pathname, search } = new URL(url);
  return /[?;=]|[\w%~-]{16}/.test(pathname + search);
}

/** `crossOrigin` is the element's. Without one, the browser sends cookies and needs no CORS, which no script can do. */
export async function readPlaylist(
  site: Site,
  url: string,
  crossOrigin: string | null,
  signal: AbortSignal,
): Promise<Playlist | NativeReason> {
  const get = (through: typeof fetch, withCredentials: boolean) =>
    through(url, { credentials: withCredentials ? "include" : "same-origin", signal }).catch(() => undefined);
  let withCredentials = crossOrigin === "use-credentials";
  // The page's fetch starts the engine, which somebody else's stream must not do.
  const isKnown = isListed(site, url);
  let reply = await get(isKnown ? fetch : site.host.fetch, withCredentials);
  const mayNeedCookies = !reply?.ok || reply.headers.get("access-control-allow-credentials") === "true";
  const mayBeElsewhere = reply?.type !== "basic";
  if (crossOrigin === null && mayBeElsewhere && mayNeedCookies) {
    withCredentials = true;
    reply = await get(site.host.fetch, true);
  }
  if (!reply?.ok) return reply || isKnown ? "unreadable" : "other-site";
  if (!isRemoteMedia(site, reply.url) && !reply.headers.has(TRACKER_HEADER)) return "other-site";
  // The URL may only look like a playlist's, and be that of a large file.
  const text = (await startsAsPlaylist(reply.clone())) && (await reply.text().catch(() => ""));
  if (!text) return "unreadable";
  // hls.js asks again where the engine has not seen this reply.
  const readAtMs = isKnown && !withCredentials ? now() : -Infinity;
  return playlistObstacle(text) ?? { url: reply.url, text, withCredentials, readAtMs };
}

async function startsAsPlaylist({ body }: Response): Promise<boolean> {
  const reader = body?.getReader();
  const first = await reader?.read().catch(() => undefined);
  reader?.cancel().catch(() => {});
  return !!first?.value && "#EXTM3U".startsWith(new TextDecoder().decode(first.value.subarray(0, 7)));
}
