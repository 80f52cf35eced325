// On demand: fetching ahead, several sources, and what a browser keeps.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, numberOf, seeder, siteFor } from "../harness/fixtures.js";
import { mediaAt } from "../harness/origin.js";
import { watchPath } from "../harness/site.js";
import { segmentId, sha256 } from "../harness/viewer.js";

const ts = (number) => `/media/ts/seg${number}.ts`;
const read = async (path) => digestOf(await (await fetch(path)).arrayBuffer());
const blocksOf = ({ length }) => Math.ceil(length / (64 << 10));

/** A viewer that has stopped with a full buffer, has links, and has then asked for one more segment. */
async function waitingAt(site, number, peers = 1) {
  const viewer = await site.watch("ts", { paused: true });
  await Promise.all([viewer.buffered(), viewer.linked(peers)]);
  await viewer.run(read, ts(number));
  return viewer;
}

test("the next segments are fetched ahead from peers, and count only once a player has them", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "ts");
  const viewer = await waitingAt(site, 20);
  for (const bytes of [await mediaAt(ts(21)), await mediaAt(ts(22))]) {
    const arrived = ([id, blocks]) => spy.received.filter(({ segment }) => segment === id).length === blocks;
    await viewer.until(arrived, [segmentId(bytes), blocksOf(bytes)]);
  }
  const far = segmentId(await mediaAt(ts(25)));
  assert.equal(await viewer.run((id) => spy.received.some(({ segment }) => segment === id), far), false);
  await holder.close();

  const { peerBytes } = await viewer.stats();
  const bytes = await mediaAt(ts(21));
  for (const source of ["peer", "memory"]) {
    assert.equal(await viewer.run(read, ts(21)), sha256(bytes, "hex"));
    await viewer.eventually(async () => (await viewer.sourceOf(ts(21))) === source);
    assert.equal((await viewer.stats()).peerBytes, peerBytes + bytes.length);
  }
  assert.ok(!viewer.requests.some(({ path }) => path === ts(21)));
});

test("holders that upload_rate makes too slow alone are used together, and keep to the rate", async (t) => {
  // The stream takes 195,000 bytes a second.
  const bytesPerSecond = 120_000;
  const site = await siteFor(t, { peers: [`upload_rate ${bytesPerSecond}`] });
  const holders = [];
  while (holders.length < 3) {
    // With nothing in the page that needs them, the requests are urgent, so each holder gets its own from the edge.
    const holder = await seeder(site, "ts", { buffer: 2 });
    await holder.run(() => control.destroy());
    for (let number = 0; number < 30; number++) await holder.run(read, ts(number));
    holders.push(holder);
  }
  const uploads = (holder) => holder.run(() => [peeredge.stats().uploadedBytes, performance.now()]);
  const before = await Promise.all(holders.map(uploads));

  const viewer = await site.watch("ts");
  await viewer.gotFromPeers(/seg/, 4);
  const sources = await viewer.run(() => Object.values(Object.groupBy(spy.received, ({ segment }) => segment)));
  assert.ok(sources.some((blocks) => new Set(blocks.map(({ link }) => link)).size > 1));
  for (const [i, [bytes, atMs]] of (await Promise.all(holders.map(uploads))).entries()) {
    const allowed = (bytesPerSecond * (atMs - before[i][1])) / 1000 + (64 << 10);
    assert.ok(bytes - before[i][0] <= allowed, `${bytes - before[i][0]} bytes went out, of ${allowed} allowed`);
  }
  await viewer.assertFaithful();
});

test("a broken transfer of a byte range is finished from the edge, by the rest of that range", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "ranges", { buffer: 50 });
  await holder.misbehave("stall");
  const viewer = await site.watch("ranges", { player: "dash" });
  await viewer.until(() => spy.segments.some(({ source }) => source === "mixed"));
  await viewer.playFor(1);
  await viewer.assertFaithful();

  const { peerBytes } = await viewer.run(() => spy.segments.find(({ source }) => source === "mixed"));
  const rests = (await viewer.run(() => record.segments)).map(({ range }) =>
    range.replace(/\d+/, (start) => Number(start) + peerBytes),
  );
  assert.equal(peerBytes, 2 * (64 << 10));
  assert.ok(viewer.requests.some(({ range }) => rests.includes(range)));
});

for (const keep of ["utility", "reward"]) {
  test(`with little memory and keep ${keep}, a browser offers only what fits`, async (t) => {
    const memoryBytes = 4 << 20;
    const site = await siteFor(t, { peers: [`memory ${memoryBytes}`, `keep ${keep}`, "min_viewers 1"] });
    const holder = await seeder(site, "ts", { buffer: 4 });
    const numbers = Array.from({ length: 24 }, (_, number) => number);
    const ids = await Promise.all(numbers.map(async (number) => segmentId(await mediaAt(ts(number)))));
    const published = (id) => spy.said.some(({ type, segment }) => type === "publish" && segment === id);
    for (const number of numbers) {
      await holder.run(read, ts(number));
      await holder.until(published, ids[number]);
    }
    const worth = (await holder.heard("appraised")).flatMap((reply) => reply.worth);
    assert.ok(worth.some((value) => value > 0));

    const viewer = await site.watch("ts", { paused: true });
    await viewer.buffered();
    await viewer.until(() => spy.heardHave.length > 0);
    const offered = new Set(await viewer.run(() => spy.heardHave));
    const held = numbers.filter((number) => offered.has(ids[number]));
    assert.ok(held.length >= 5 && held.length * (await mediaAt(ts(1))).length <= memoryBytes, `it offers ${held}`);
    for (const number of numbers.slice(6)) {
      assert.equal(await viewer.run(read, ts(number)), sha256(await mediaAt(ts(number)), "hex"));
    }
    const fromEdge = viewer.requests.filter(({ method, path }) => method === "GET" && path.endsWith(".ts"));
    assert.ok(held.some((number) => !fromEdge.map(numberOf).includes(number)));
    assert.deepEqual(await viewer.said("unpair"), []);
  });
}

/** Runs in the page: the digests of the stored prefixes, after flipping a bit in each if asked to. */
async function storedPrefixes(damage) {
  const done = (request) =>
    new Promise((resolve) => request.addEventListener("success", () => resolve(request.result)));
  if (!(await indexedDB.databases()).some(({ name }) => name === "peeredge.v1")) return [];
  const database = await done(indexedDB.open("peeredge.v1"));
  const store = () => database.transaction("prefixes", "readwrite").objectStore("prefixes");
  const digests = [];
  for (const record of await done(store().getAll())) {
    const bytes = new Uint8Array(await record.bytes.arrayBuffer());
    if (damage) {
      bytes[200_000] ^= 1;
      await done(store().put({ ...record, bytes: new Blob([bytes]) }));
    }
    digests.push(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
  }
  database.close();
  return digests.map((digest) => Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join(""));
}

/** A viewer that has watched the start of "ts", kept its first five segments, and left the page. */
async function formerViewer(site) {
  const viewer = await seeder(site, "ts", { buffer: 20 });
  const prefix = await Promise.all([0, 1, 2, 3, 4].map(async (number) => sha256(await mediaAt(ts(number)), "hex")));
  await viewer.eventually(async () => (await viewer.run(storedPrefixes)).length >= prefix.length);
  await viewer.page.goto("/article");
  assert.deepEqual((await viewer.run(storedPrefixes)).sort(), prefix.sort());
  viewer.requests.length = 0;
  return viewer;
}

/** A viewer that starts to play only once a peer has offered it this segment. */
async function newcomerOffered(site, number) {
  const viewer = await site.watch("ts", { buffer: 3, paused: true });
  await viewer.heardOf(ts(number));
  await viewer.play();
  return viewer;
}

const holdsNoneOf = (viewer, digests) =>
  viewer.eventually(async () => !(await viewer.run(storedPrefixes)).some((digest) => digests.includes(digest)));

test("a prefix is kept across visits, and served while its keeper watches another title", async (t) => {
  const site = await siteFor(t);
  const keeper = await formerViewer(site);
  await keeper.page.goto(watchPath("fmp4"));
  await keeper.until(() => spy.said.some(({ type, passive }) => type === "join" && passive));

  const newcomer = await newcomerOffered(site, 4);
  await newcomer.gotFromPeers(/seg4\./);
  await assertShared(newcomer);
  assert.ok(!keeper.requests.some(({ method, path }) => method === "GET" && path.startsWith("/media/ts/seg")));
  await keeper.assertFaithful();
});

test("a damaged prefix is dropped, and reaches no player", async (t) => {
  const site = await siteFor(t);
  const keeper = await formerViewer(site);
  const damaged = await keeper.run(storedPrefixes, true);
  await keeper.page.goto(watchPath("ts", { buffer: 2, paused: true }));
  const other = await site.watch("ts", { buffer: 2, paused: true });
  await holdsNoneOf(keeper, damaged);
  for (const viewer of [other, keeper]) {
    await viewer.play(4);
    await viewer.until(() => video.currentTime > 10);
    await viewer.assertFaithful();
    assert.deepEqual(await viewer.said("unpair"), []);
  }
});

test("a prefix that the origin has since changed is dropped, and reaches no player", async (t) => {
  const site = await siteFor(t, { peeredge: ["ttl 3s"] });
  const keeper = await formerViewer(site);
  site.origin.revise(ts(3));
  const [stale, fresh] = [await mediaAt(ts(3)), await site.origin.bytesAt(ts(3))];
  const atEdge = async () => Buffer.from(await (await fetch(site.url + ts(3))).arrayBuffer());
  await keeper.eventually(async () => fresh.equals(await atEdge()));

  await keeper.page.goto(watchPath("ts", { buffer: 2, paused: true }));
  const other = await site.watch("ts", { buffer: 2, paused: true });
  await holdsNoneOf(keeper, [sha256(stale, "hex")]);
  for (const viewer of [other, keeper]) {
    await viewer.play(4);
    await viewer.until(() => video.currentTime > 10);
    await viewer.assertFaithful(site.origin.bytesAt);
  }
});

test("storage bounds the prefixes that a browser keeps, and disable() deletes them", async (t) => {
  const [small, none] = [await siteFor(t, { peers: ["storage 1MiB"] }), await siteFor(t, { peers: ["storage off"] })];
  const viewers = [await seeder(small, "ts", { buffer: 20 }), await seeder(none, "ts", { buffer: 20 })];
  for (const viewer of viewers) {
    await viewer.eventually(async () => (await viewer.said("publish")).length >= 10);
    await viewer.play();
    await viewer.playFor(1);
  }
  await viewers[0].eventually(async () => (await viewers[0].run(storedPrefixes)).length === 2);
  assert.deepEqual(await viewers[1].run(storedPrefixes), []);

  await viewers[0].run(() => peeredge.disable());
  await viewers[0].until(async () => (await indexedDB.databases()).length === 0);
});
