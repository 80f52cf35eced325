// The operator's say in who shares with whom, and how they connect.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "../harness/fixtures.js";
import { startTurn } from "../harness/servers.js";

const inState = (viewer, state) => viewer.until((state) => peeredge.stats().state === state, state);

async function assertAlone(viewer) {
  await viewer.playFor(2);
  await viewer.assertFaithful();
  assert.deepEqual([await viewer.run(() => spy.links), await viewer.unfetched()], [0, []]);
}

test("with consent, no ICE runs and no swarm is joined until the page calls enable()", async (t) => {
  const site = await siteFor(t, { peers: ["consent"] });
  const prepare = () => addEventListener("DOMContentLoaded", () => peeredge.enable());
  await seeder(site, "ts", { prepare });
  const viewer = await site.watch("ts");
  await inState(viewer, "awaiting-consent");
  await assertAlone(viewer);
  assert.deepEqual(await viewer.said("join"), []);

  await viewer.run(() => peeredge.enable());
  await assertShared(viewer);
});

test("with rollout, a browser's lot puts it in the control group or in the swarm", async (t) => {
  const site = await siteFor(t, { peers: ["rollout 30%"] });
  await seeder(site, "ts", { prepare: () => localStorage.setItem("peeredge.v1.lot", "99") });
  const control = await site.watch("ts", { prepare: () => localStorage.setItem("peeredge.v1.lot", "69") });
  const chosen = await site.watch("ts", { prepare: () => localStorage.setItem("peeredge.v1.lot", "70") });
  await inState(control, "control");
  await control.run(() => peeredge.enable());
  await Promise.all([assertAlone(control), assertShared(chosen)]);

  const drawn = await site.watch("ts", { paused: true });
  const lot = () => spy.heard.length > 0 && localStorage.getItem("peeredge.v1.lot");
  await drawn.until(lot);
  const first = await drawn.run(lot);
  assert.match(first, /^\d\d?$/);
  await drawn.page.reload();
  await inState(drawn, first < 70 ? "control" : "connected");
  assert.equal(await drawn.run(lot), first);
});

test("with min_viewers 3, two viewers stay apart until a third comes", async (t) => {
  const site = await siteFor(t, { peers: ["min_viewers 3"] });
  await seeder(site, "ts");
  const second = await site.watch("ts");
  await second.until(() => spy.heard.some(({ type }) => type === "joined"));
  await assertAlone(second);
  await Promise.all([assertShared(await site.watch("ts")), assertShared(second)]);
});

for (const [scope, holderAt, insideAt, outsideAt] of [
  ["address", "127.0.1.1", "127.0.1.1", "127.0.1.2"],
  ["127.0.1.0/24", "127.0.1.1", "127.0.1.2", "127.0.2.1"],
]) {
  test(`scope ${scope} pairs ${holderAt} with ${insideAt}, and not with ${outsideAt}`, async (t) => {
    const site = await siteFor(t, { peers: [`scope ${scope}`] });
    await seeder(site, "ts", { at: await site.entranceFrom(holderAt) });
    const outside = await site.watch("ts", { at: await site.entranceFrom(outsideAt) });
    await assertShared(await site.watch("ts", { at: await site.entranceFrom(insideAt) }));
    await assertAlone(outside);
  });
}

test("viewers that cannot reach each other share through coturn, and never see its secret", async (t) => {
  const secret = "known-to-the-edge-and-coturn";
  const turn = await startTurn(secret);
  t.after(() => turn.close());
  const site = await siteFor(t, { peeredge: [`ice_server ${turn.url} ${secret}`] });
  const prepare = () => {
    window.RTCPeerConnection = class extends RTCPeerConnection {
      constructor(configuration) {
        super({ ...configuration, iceTransportPolicy: "relay" });
      }
    };
  };
  const holder = await seeder(site, "ts", { prepare });
  const relayed = await site.watch("ts", { prepare });
  await assertShared(relayed);
  const { peerBytes, turnBytes } = await relayed.stats();
  assert.equal(turnBytes, peerBytes);

  const heard = await relayed.run(() => JSON.stringify(spy.heard));
  assert.match(heard, /"credential"/);
  assert.doesNotMatch(JSON.stringify(await relayed.heard("welcome")), /"credential"/);
  const scripts = ["client.js", "engine.js"].map(async (name) => (await fetch(`${site.url}/.peeredge/${name}`)).text());
  for (const text of [heard, await relayed.page.content(), ...(await Promise.all(scripts))]) {
    assert.ok(!text.includes(secret));
  }
  for (const viewer of [holder, relayed]) await viewer.close();

  await seeder(site, "ts");
  const direct = await site.watch("ts");
  await assertShared(direct);
  assert.equal((await direct.stats()).turnBytes, 0);
});
