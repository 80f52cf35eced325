// What the script costs a page, and the viewer's say in it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "./harness/fixtures.js";

const ours = ({ requests }) => requests.map(({ path }) => path).filter((path) => path.startsWith("/.peeredge/"));

test("a page without video loads under 4.5 KB of ours, and opens no socket", async (t) => {
  const viewer = await (await siteFor(t)).newViewer();
  const loader = viewer.page.waitForResponse("**/client.js");
  await viewer.page.goto("/article");
  await viewer.run(() => fetch("/echo").then((reply) => reply.json()));
  assert.ok((await (await loader).body()).length < 4500);
  assert.deepEqual([ours(viewer), viewer.sockets], [["/.peeredge/client.js"], []]);
  const counters = { edgeBytes: 0, peerBytes: 0, turnBytes: 0, uploadedBytes: 0, peers: 0 };
  assert.deepEqual(await viewer.stats(), { ...counters, state: "idle" });
});

test("a page with video loads the engine once, in under 25 KB", async (t) => {
  const viewer = await (await siteFor(t)).watch("ts");
  await viewer.until(() => peeredge.stats().state === "connected");
  assert.deepEqual([ours(viewer), viewer.sockets.length], [["/.peeredge/client.js", "/.peeredge/engine.js"], 1]);
  const { encodedBodySize } = await viewer.run(() =>
    performance
      .getEntriesByType("resource")
      .find(({ name }) => name.includes("/engine.js"))
      .toJSON(),
  );
  assert.ok(encodedBodySize > 0 && encodedBodySize < 25_000, `${encodedBodySize} bytes on the wire`);
});

test("a page whose policy allows scripts only by nonce shares", async (t) => {
  const site = await siteFor(t);
  await seeder(site, "ts", { csp: true });
  const viewer = await site.watch("ts", { csp: true });
  await assertShared(viewer);
  assert.doesNotMatch(viewer.logs.join("\n"), /Content Security Policy/);
});

test("Global Privacy Control keeps the engine from loading, whatever the page asks", async (t) => {
  const site = await siteFor(t);
  const prepare = () => Object.defineProperty(navigator, "globalPrivacyControl", { value: true });
  const viewer = await site.watch("ts", { prepare });
  await viewer.run(() => peeredge.enable());
  await viewer.playFor(1);
  assert.deepEqual([ours(viewer), viewer.sockets], [["/.peeredge/client.js"], []]);
  assert.equal((await viewer.stats()).state, "off");
});

const RECEIVERS = {
  "a viewer with Save-Data": () => Object.defineProperty(navigator, "connection", { value: { saveData: true } }),
  "an iPad, which poses as a Mac and cannot tell its link,": () =>
    Object.defineProperties(navigator, {
      connection: { value: undefined },
      maxTouchPoints: { value: 5 },
      userAgent: { value: "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/605.1.15 Version/18.0" },
    }),
};

for (const [who, prepare] of Object.entries(RECEIVERS)) {
  test(`${who} receives from peers, and uploads nothing`, async (t) => {
    const site = await siteFor(t);
    const holder = await seeder(site, "ts");
    const frugal = await site.watch("ts", { prepare });
    await assertShared(frugal);
    await holder.close();
    const [first] = await frugal.run(() => spy.said);
    assert.deepEqual([first.type, first.receiveOnly, await frugal.said("publish")], ["status", true, []]);

    const viewer = await site.watch("ts");
    await viewer.linked();
    await viewer.playFor(3);
    assert.deepEqual([(await frugal.stats()).uploadedBytes, (await viewer.stats()).peerBytes], [0, 0]);
  });
}

test("a paused viewer tells the tracker when its link becomes metered", async (t) => {
  const viewer = await seeder(await siteFor(t), "ts", { buffer: 4 });
  const status = await viewer.run(() => {
    Object.defineProperty(navigator.connection, "type", { value: "cellular" });
    navigator.connection.dispatchEvent(new Event("change"));
    return spy.said.at(-1);
  });
  assert.deepEqual([status.type, status.receiveOnly], ["status", true]);
});

test("disable() ends sharing and is remembered, until enable()", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "ts");
  const viewer = await site.watch("ts");
  await viewer.linked();
  const events = await viewer.run(async () => {
    const events = [];
    const removed = () => events.push("a removed listener ran");
    for (const type of ["state", "peers"]) peeredge.on(type, (event) => events.push(event.state ?? event.peers));
    peeredge.on("state", removed);
    peeredge.off("state", removed);
    peeredge.disable();
    await undefined;
    return events;
  });
  assert.deepEqual(events, ["disabled", 0]);
  await holder.until(() => peeredge.stats().peers === 0);

  await viewer.page.reload();
  await viewer.playFor(1);
  assert.deepEqual([(await viewer.stats()).state, await viewer.run(() => spy.links)], ["disabled", 0]);
  await viewer.run(() => peeredge.enable());
  await assertShared(viewer);

  const otherTab = await viewer.page.context().newPage();
  await otherTab.goto(viewer.page.url());
  await otherTab.evaluate(() => peeredge.disable());
  await viewer.until(() => peeredge.stats().state === "disabled");
});
