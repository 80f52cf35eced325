// Adds hls.js to the page, also where a header of the site's demands Trusted Types.
import type Hls from "hls.js";

interface ScriptPolicy {
  createScriptURL(url: string): string;
}

const globals = () =>
  window as { Hls?: typeof Hls; trustedTypes?: { createPolicy(name: string, rules: ScriptPolicy): ScriptPolicy } };

const plainPolicy: ScriptPolicy = { createScriptURL: (url) => url };
let policy: ScriptPolicy | undefined;

function createPolicy(): ScriptPolicy | undefined {
  try {
    // A list of policies allows each name once, and the loader needs "peeredge".
    return globals().trustedTypes?.createPolicy("peeredge-watch", plainPolicy);
  } catch {
    return undefined;
  }
}

/** Gives nothing if the site has no hls.js, or if anything keeps it from loading. */
export function loadHls(url: string): Promise<typeof Hls | undefined> {
  if (!url || globals().Hls) return Promise.resolve(globals().Hls);
  return new Promise((resolve) => {
    const script = document.createElement("script");
    script.nonce = document.querySelector<HTMLElement>("script[nonce]")?.nonce ?? "";
    script.onload = script.onerror = () => resolve(globals().Hls);
    policy ??= createPolicy();
    try {
      script.src = (policy ?? plainPolicy).createScriptURL(url);
      document.head.append(script);
    } catch {
      resolve(undefined);
    }
  });
}
