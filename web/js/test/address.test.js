import assert from "node:assert/strict";
import { test } from "node:test";
import { addressOf, compose, rangeHeader, sameUrl } from "../core/address";
import { Descriptions } from "../swarm/descriptions";
import { useClock } from "./clock";
import { forSeeds } from "./samples";

const FOLDER = "https://edge.example/v/";

test("a URL is composed from the viewer's own folder and tokens", () => {
  const latest = `${FOLDER}seg1.ts?token=a%2Bb&n=1&CMCD=bl%3D1#x`;
  assert.equal(compose("seg2.ts", latest), `${FOLDER}seg2.ts?token=a%2Bb&n=1`);
  assert.equal(compose("$&.ts?n=2", latest), `${FOLDER}$&.ts?n=2&token=a%2Bb`);
  assert.ok(sameUrl(`${FOLDER}a?x=1&y=2&CMCD=z`, `${FOLDER}a?y=2&x=1`));
  assert.ok(!sameUrl(`${FOLDER}a?x=1`, `${FOLDER}a?x=2`));
});

test("no name leads to another origin", () =>
  forSeeds(300, ({ pick, below }) => {
    const file = Array.from({ length: below(8) }, () => pick(["/", "\\", "..", "@", ":", "?", "#", "a.b"])).join("");
    assert.equal(new URL(compose(file, `${FOLDER}seg1.ts`)).origin, "https://edge.example");
  }));

test("a range survives the way to an address and back", () =>
  forSeeds(200, ({ pick, below }) => {
    const offset = pick([0, below(2 ** 40)]);
    const headers = pick([{}, { range: `bytes=${offset}-` }, { range: `bytes=${offset}-${offset + below(9999)}` }]);
    assert.deepEqual(rangeHeader(addressOf(new Request(FOLDER, { headers }))), headers);
  }));

test("a description is recalled for a player that encodes the query anew, and not for another query", () => {
  const descriptions = new Descriptions();
  const query = "hdnts=exp=9~acl=/v/*~hmac=ab&a/b";
  const withCmcd = (file) => {
    const url = new URL(FOLDER + file);
    url.searchParams.set("CMCD", "bl=100");
    return url.href;
  };
  descriptions.add({ swarm: "s", segment: "4", size: 10 }, new Request(withCmcd(`s4.ts?${query}`)));
  const next = { swarm: "s", segment: "5", size: 10, file: `s5.ts?${query}` };
  descriptions.add(next);
  assert.equal(descriptions.requestFor(next).url, `${FOLDER}s5.ts?${query}`);
  assert.equal(descriptions.recall({ url: withCmcd(`s5.ts?${query}`) }), next);
  assert.equal(descriptions.recall({ url: withCmcd(`s5.ts?${query.replace("&", "%26")}`) }), undefined);
});

test("other ranges are the edge's job", () => {
  for (const range of ["bytes=-5", "bytes=4-2", "bytes=0-1,3-4", "items=0-1", `bytes=${"9".repeat(20)}-`]) {
    assert.equal(addressOf(new Request(FOLDER, { headers: { range } })), undefined, range);
  }
});

test("a description is recalled only for its very URL and range, and while it is current", async (t) => {
  const advance = useClock(t);
  const descriptions = new Descriptions();
  const add = (segment, rest, request) => descriptions.add({ swarm: "s", segment, size: 10, ...rest }, request);
  const recall = (file, range) => descriptions.recall({ url: FOLDER + file, ...range })?.segment;
  add("first", { file: "a.ts?n=1" }, new Request(`${FOLDER}a.ts?n=1&token=x`));
  add("second", { file: "a.ts?n=2", keepMs: 5000 });
  add("range", { file: "all.mp4?n=1", offset: 20, total: 100 });
  assert.deepEqual([recall("a.ts?n=2&token=x"), recall("a.ts?n=3&token=x")], ["second", undefined]);
  assert.equal(recall("a.ts?n=2&token=x&quality=low"), undefined);
  assert.equal(recall("all.mp4?n=1&token=x", { offset: 20, length: 10 }), "range");
  for (const range of [{}, { offset: 20 }, { offset: 30, length: 10 }]) {
    assert.equal(recall("all.mp4?n=1&token=x", range), undefined);
  }
  await advance(5001);
  assert.equal(recall("a.ts?n=2&token=x"), undefined);
});
