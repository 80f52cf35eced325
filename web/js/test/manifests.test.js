import assert from "node:assert/strict";
import { test } from "node:test";
import { Manifests } from "../player/manifests.ts";

const FOLDER = "https://edge.example/v/";
const TRACKER = { "peeredge-tracker": "/.peeredge/" };
const MISSING = { ...TRACKER, "peeredge-missing": "manifest" };
const TICKET = { ...TRACKER, "peeredge-ticket": "t" };

/** A viewer whose player has read a manifest. `answer` is the edge's, given what the script asked. */
function viewer(t, answer, wantsTicket = () => true) {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const [asked, tickets] = [[], []];
  const manifests = new Manifests({
    wantsTicket,
    ticketed: ({ url }) => tickets.push(url),
    async fetch(request) {
      assert.equal(request.headers.get("authorization"), "ann");
      asked.push(`${request.method} ${request.url.replace(FOLDER, "").replace(/\.peeredge-[^?]*/, "+")}`);
      return { ok: true, arrayBuffer() {}, headers: new Headers(), ...answer(asked.at(-1)) };
    },
  });
  const got = (url, headers, own) =>
    manifests.watch([url, { headers: { authorization: "ann" } }], { url, headers: new Headers(headers) }, own);
  got(`${FOLDER}a.m3u8?k=1&CMCD=x`, TRACKER);
  got("https://other.example/a.m3u8", TRACKER);
  async function pass(seconds) {
    for (let step = 0; step <= seconds; step++) {
      await new Promise(setImmediate);
      t.mock.timers.tick(1000);
    }
  }
  return { asked, tickets, got, pass };
}

const saying = (headers) => ({ headers: new Headers(headers) });

test("an edge that lacks the manifest is shown it once, with the player's credentials", async (t) => {
  const { asked, tickets, got, pass } = viewer(t, () => saying(TICKET));
  got(`${FOLDER}0.ts`, TICKET);
  await pass(5);
  assert.deepEqual(asked, []);
  got(`${FOLDER}1.ts`, MISSING);
  await pass(60);
  assert.deepEqual(asked, ["HEAD a.m3u8+?k=1", "HEAD 1.ts+"]);
  assert.deepEqual(tickets, [`${FOLDER}1.ts`]);
});

test("where a guard refuses an exchange, the player's own URLs are used", async (t) => {
  const { asked, tickets, got, pass } = viewer(t, (line) => (line.includes("+") ? { ok: false } : saying(TICKET)));
  got(`${FOLDER}1.ts`, MISSING);
  await pass(60);
  assert.deepEqual(asked, ["HEAD a.m3u8+?k=1", "GET a.m3u8?k=1", "HEAD 1.ts+", "HEAD 1.ts"]);
  assert.equal(tickets.length, 1);
});

test("files that no manifest lists cost ever fewer requests", async (t) => {
  const { asked, got, pass } = viewer(t, () => saying(MISSING));
  for (let n = 0; n < 300; n++) {
    got(`${FOLDER}${n}.ts`, MISSING);
    await pass(1);
  }
  const rounds = asked.filter((line) => line.includes("m3u8")).length;
  assert.ok(rounds > 2 && rounds < 9, `${rounds} rounds`);
});

test("nothing is asked for a title that no player here has, or for a viewer who does not share", async (t) => {
  let shares = true;
  const { asked, got, pass } = viewer(t, assert.fail, () => shares);
  got(`${FOLDER}kept/1.ts`, MISSING, true);
  await pass(5);
  shares = false;
  got(`${FOLDER}1.ts`, MISSING);
  await pass(5);
  assert.deepEqual(asked, []);
});

test("an edge that knows no listing of remote media is shown its own manifests", async (t) => {
  const { asked, got, pass } = viewer(t, () => saying(TRACKER));
  got("https://edge.example/.peeredge/remote", {}, true);
  await pass(5);
  assert.deepEqual(asked, []);
  got("https://edge.example/.peeredge/remote", { "peeredge-missing": "manifest" }, true);
  await pass(60);
  assert.deepEqual(asked, ["HEAD a.m3u8+?k=1"]);
});
