// How the loader and the other bundles find each other. Each runs only with the loader that it was built with, so only
// `version` and `setState` must stay the same between releases.
import type { NativeHost } from "../native/site";
import type { Engine, PlayerHost } from "../player/hooks";

export interface Loader extends PlayerHost, NativeHost {
  version: string;
  attach(engine: Engine): void;
}

/** The loader leaves itself on a bundle's script element, so that it needs no global. */
export type EngineScript = HTMLScriptElement & { peeredge?: Loader };
