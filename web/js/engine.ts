// The entry point of engine.js, which the loader adds to a page that has asked for a manifest.
import type { EngineScript, Seam } from "./seam";
import { Viewer } from "./viewer";

declare const LOADER_VERSION: string;

function obstacle(seam: Seam): string | undefined {
  if (seam.version !== LOADER_VERSION) return "client.js is cached from another release";
  if (!window.crypto?.subtle) return "checking segments needs HTTPS or localhost";
  if (!window.RTCPeerConnection) return "this browser has no WebRTC";
  return undefined;
}

// A loader of any release must keep `version` and `setState`, so that an engine can decline it.
const seam = (document.currentScript as EngineScript | null)?.peeredge;
const reason = seam && obstacle(seam);
if (reason) {
  seam.setState("off", reason);
} else if (seam) {
  const nativeFetch = seam.fetch.bind(window);
  const viewer = new Viewer({ ...seam, fetch: nativeFetch });
  seam.attach(viewer);
  // Open connections would keep the page out of the back/forward cache, and leave its peers waiting.
  addEventListener("pagehide", () => viewer.stop());
  addEventListener("pageshow", () => seam.stats.state === "idle" && viewer.start());
}
