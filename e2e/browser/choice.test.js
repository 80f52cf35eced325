// disable() and enable() reach every page of the site in the same browser, whatever that page is doing.
import assert from "node:assert/strict";
import { test } from "node:test";
import { seeder, siteFor } from "./harness/fixtures.js";
import { watchPath } from "./harness/site.js";

const FILM = "/media/ts/index.m3u8";

/** Asks for a manifest and a segment, as a player would. */
const play = (tab) =>
  tab.run(async (film) => {
    await (await fetch(film)).text();
    await (await fetch(film.replace("index.m3u8", "seg0.ts"))).blob();
  }, FILM);

const STORAGE = {
  works: undefined,
  "is blocked": () =>
    Object.defineProperty(window, "localStorage", {
      get() {
        throw new DOMException("denied", "SecurityError");
      },
    }),
  "is full": () => {
    for (let size = 1 << 22; size >= 1; ) {
      try {
        localStorage.setItem(`${localStorage.length}`, "x".repeat(size));
      } catch {
        size >>= 1;
      }
    }
  },
};

test("a viewer's choice", async (t) => {
  const site = await siteFor(t);
  await seeder(site, "ts");

  async function twoTabs(t, prepare) {
    const first = await site.newViewer({ prepare });
    t.after(() => first.close());
    await first.page.goto("/article");
    return [first, await first.openTab("/article")];
  }

  for (const [storage, prepare] of Object.entries(STORAGE)) {
    await t.test(`reaches a tab that has not begun to play, where storage ${storage}`, async (t) => {
      const [tab, other] = await twoTabs(t, prepare);
      await other.run(() => peeredge.disable());
      await tab.inState("disabled");
      await play(tab);
      assert.deepEqual([tab.sockets, tab.requests.filter(({ path }) => path.endsWith("engine.js"))], [[], []]);

      await other.run(() => peeredge.enable());
      await tab.inState("connected");
      await play(tab);
      await tab.linked();
      await other.run(() => peeredge.disable());
      await tab.until(() => peeredge.stats().state === "disabled" && peeredge.stats().peers === 0);
    });
  }

  await t.test("reaches a tab whose engine is on its way", async (t) => {
    const [tab, other] = await twoTabs(t);
    const held = new Promise((resolve) => void tab.page.route("**/engine.js*", resolve).then(() => play(tab)));
    const request = await held;
    await other.run(() => peeredge.disable());
    await tab.inState("disabled");
    const loaded = tab.run(() => new Promise((done) => document.addEventListener("load", () => done(), true)));
    await tab.stats();
    await request.continue();
    await loaded;
    await play(tab);
    assert.deepEqual([tab.sockets, (await tab.stats()).state], [[], "disabled"]);
  });

  await t.test("reaches a frame, and a frozen tab", async (t) => {
    const [tab, other] = await twoTabs(t);
    await tab.run((src) => {
      document.body.append(Object.assign(document.createElement("iframe"), { src }));
    }, watchPath("ts"));
    await tab.until(() => frames[0].peeredge?.stats().peers > 0);
    const devtools = await tab.page.context().newCDPSession(tab.page);
    await devtools.send("Page.setWebLifecycleState", { state: "frozen" });
    await other.run(() => peeredge.disable());
    await devtools.send("Page.setWebLifecycleState", { state: "active" });
    await tab.until(() => frames[0].peeredge.stats().state === "disabled" && frames[0].peeredge.stats().peers === 0);
  });

  await t.test("outlasts cleared storage in open tabs", async (t) => {
    const [tab, other] = await twoTabs(t);
    await other.run(() => peeredge.disable());
    await tab.inState("disabled");
    await tab.run(() => addEventListener("storage", ({ key }) => Object.assign(window, { cleared: key === null })));
    await other.run(() => localStorage.clear());
    await tab.until(() => window.cleared);
    assert.equal((await tab.stats()).state, "disabled");
    await other.run(() => peeredge.enable());
    await tab.inState("idle");
  });

  for (const storage of ["is blocked", "is full"]) {
    await t.test(`reaches a later tab from an open one, where storage ${storage}`, async (t) => {
      const [tab] = await twoTabs(t, STORAGE[storage]);
      await tab.run(() => peeredge.disable());
      const later = await tab.openTab(watchPath("ts"));
      await later.inState("disabled");
      assert.equal((await later.stats()).uploadedBytes, 0);
    });
  }
});
