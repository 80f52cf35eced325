// What the site and the browser allow: who may be moved to hls.js, and which URLs the site serves.
import { isPhoneOrTablet } from "../core/device";
import type { Host } from "../core/host";
import type { MediaElements } from "../core/media";
import { exclusion } from "../swarm/admission";
import type { NativeReason } from "./reasons";

/** web.Settings in Go. */
export interface Settings {
  nativeHls: "auto" | "always" | "off";
  /** The URL of hls.js, relative to the loader's. */
  player?: string;
  consent?: boolean;
  controlPercent?: number;
  /** URL prefixes of media on other hosts that this edge vouches for. */
  remoteMedia?: string[];
}

export interface NativeHost extends Host {
  elements: MediaElements;
  /** Adds a script in the way that the page's policy allows. */
  addScript(url: string, onError?: () => void): HTMLScriptElement;
}

export interface Site {
  host: NativeHost;
  settings: Settings;
}

/** iPhones have only the managed kind. */
export const MediaSourceClass: typeof MediaSource | undefined =
  window.MediaSource ?? (window as { ManagedMediaSource?: typeof MediaSource }).ManagedMediaSource;

/** Every browser on an iPhone is WebKit, whatever its name. */
export const isChromium =
  navigator.vendor.startsWith("Google") &&
  navigator.userAgent.includes("Chrome/") &&
  !("WebKitPlaybackTargetAvailabilityEvent" in window);

/** Why no element of this page may move now. The tracker is not asked, since that would hold playback up. */
export function pageObstacle({ host, settings }: Site): NativeReason | undefined {
  const isTested = isChromium && !isPhoneOrTablet();
  if (!isTested && settings.nativeHls !== "always") return "untested-browser";
  if (!MediaSourceClass) return "no-media-source";
  if (!window.RTCPeerConnection || /^(off|disabled|awaiting-consent|control)$/.test(host.stats.state))
    return "not-sharing";
  const excluded = exclusion(settings, host.consented());
  // A page may wait for this state before it asks for consent.
  if (excluded === "awaiting-consent") host.setState(excluded);
  return excluded && "not-sharing";
}

export const isRemoteMedia = ({ settings }: Site, url: string): boolean =>
  !!settings.remoteMedia?.some((prefix) => url.startsWith(prefix));

/** Whether a URL is probably the site's. Only the reply tells whether an edge serves it. */
export function isListed(site: Site, url: string): boolean {
  return url.startsWith(new URL("/", site.host.src).href) || isRemoteMedia(site, url);
}
