// The entry point of native.js, which the loader adds to a page that gives a media element an HLS URL.
import type { Settings } from "../native/site";
import { takeOver } from "../native/takeovers";
import type { EngineScript } from "./handshake";

declare const LOADER_VERSION: string;

// The edge puts the site's settings here as it serves the file: see web/site.go.
const settings: Settings = JSON.parse("@settings@");
const loader = (document.currentScript as EngineScript | null)?.peeredge;
if (loader?.version === LOADER_VERSION && settings.nativeHls !== "off") takeOver(loader, settings);
