import assert from "node:assert/strict";
import { test } from "node:test";
import { loadHls } from "../../watch/library.ts";

class TrustedScriptURL {
  constructor(url) {
    this.url = url;
  }
}

/** A page that demands Trusted Types, and allows each policy's name once. It returns the URLs of the added scripts. */
function pageThatAllows(...names) {
  const added = [];
  const allowed = new Set(names);
  globalThis.window = {
    trustedTypes: {
      createPolicy(name, rules) {
        if (!allowed.delete(name)) throw new TypeError(`Policy "${name}" disallowed`);
        return { createScriptURL: (url) => new TrustedScriptURL(rules.createScriptURL(url)) };
      },
    },
  };
  Object.assign(document, {
    querySelector: () => null,
    createElement: () => ({
      set src(value) {
        if (!(value instanceof TrustedScriptURL)) throw new TypeError("This document requires TrustedScriptURL");
        this.url = value.url;
      },
    }),
    head: {
      append(script) {
        added.push(script.url);
        if (script.url === "/missing.js") return script.onerror();
        window.Hls = "the library";
        script.onload();
      },
    },
  });
  return added;
}

test("under a list of policies that lacks its own, the watch page learns that hls.js is blocked", async () => {
  const added = pageThatAllows("app");
  assert.deepEqual([await loadHls("/hls.js"), added], [undefined, []]);
});

test("the watch page loads hls.js under Trusted Types, also at a second try", async () => {
  const added = pageThatAllows("peeredge", "peeredge-watch");
  assert.equal(await loadHls("/missing.js"), undefined);
  assert.equal(await loadHls("/hls.js"), "the library");
  assert.deepEqual(added, ["/missing.js", "/hls.js"]);
  assert.ok(window.trustedTypes.createPolicy("peeredge", {}), "the loader's name is still free");
});
