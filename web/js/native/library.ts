// Finds hls.js: the page's own if that will do, and otherwise the site's, which the page never gets to see.
import type HlsClass from "hls.js";
import type { NativeReason } from "./reasons";
import type { Site } from "./site";

export type Library = typeof HlsClass;

const globals = window as unknown as { Hls?: Library; module?: { exports?: Library } };

function usable(library: Library | undefined): Library | undefined {
  // The light build plays no separate audio, and releases before 1.4 take no load policies.
  const config = library?.DefaultConfig;
  return config?.audioStreamController && config.fragLoadPolicy ? library : undefined;
}

let loading: Promise<Library | undefined> | undefined;

/** Whether hls.js is there or on its way. If not, one of the page's scripts may still bring it. */
export const expectsLibrary = ({ settings }: Site): boolean => !!(settings.player || globals.Hls);

export async function findLibrary(site: Site): Promise<Library | NativeReason> {
  const { player } = site.settings;
  if (player && !usable(globals.Hls)) loading ??= load(site, player);
  if (!expectsLibrary(site) && document.readyState !== "complete") await scriptsRun();
  const library = usable(globals.Hls) ?? (await loading) ?? globals.Hls;
  if (!library?.DefaultConfig) return player ? "player-blocked" : "no-player";
  return library.isSupported() ? library : "no-media-source";
}

function scriptsRun(): Promise<unknown> {
  return new Promise((resolve) => {
    for (const type of ["DOMContentLoaded", "load"]) addEventListener(type, resolve, { once: true });
  });
}

/** hls.js would become the global Hls, or call a page's AMD loader. It does neither where it finds CommonJS. */
async function load({ host }: Site, url: string): Promise<Library | undefined> {
  const module: { exports?: Library } = {};
  let script: HTMLScriptElement | undefined;
  const isRunning = () => document.currentScript === script;
  const takeBack = [lend("module", module, isRunning), lend("exports", {}, isRunning)];
  await new Promise<unknown>((resolve) => {
    script = host.addScript(url, () => resolve(undefined));
    script.onload = resolve;
  });
  for (const undo of takeBack) undo();
  script?.remove();
  return [module.exports, globals.module?.exports].find((exported) => exported?.DefaultConfig);
}

/** Defines a global that only one script can see, unless the page has or makes one of that name. */
function lend(name: string, value: object, isVisible: () => boolean): () => void {
  const get = () => (isVisible() ? value : undefined);
  const set = (value: unknown) => Object.defineProperty(window, name, { value, writable: true, enumerable: true });
  if (!Object.getOwnPropertyDescriptor(window, name))
    Object.defineProperty(window, name, { get, set, configurable: true });
  return () => Object.getOwnPropertyDescriptor(window, name)?.get === get && Reflect.deleteProperty(window, name);
}
