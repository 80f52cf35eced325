import assert from "node:assert/strict";
import { test } from "node:test";
import { outlook } from "../../dashboard/src/causes";
import { gridStep } from "../../dashboard/src/chart";
import { verdict } from "../../dashboard/src/experience";
import { bytes, money, percent, position } from "../../dashboard/src/format";
import { matches, nextSorting, ranked } from "../../dashboard/src/ranking";

test("the dashboard's figures round without misleading", () => {
  const sizes = [0, 999, 999_600, 1_234_567_890].map(bytes).join().replaceAll("\u00a0", " ");
  assert.equal(sizes, "0 B,999 B,1 MB,1.23 GB");
  assert.deepEqual(
    [0, 0.001, 0.724, 0.999, 1].map((share) => percent(share)),
    ["0%", "<1%", "72%", "99%", "100%"],
  );
  assert.deepEqual(
    [0, 0.001, 12.5, 1234.5].map((sum) => money(sum, "USD")),
    ["$0.00", "<$0.01", "$12.50", "$1,235"],
  );
  assert.deepEqual([5, 3723].map(position), ["0:05", "1:02:03"]);
  assert.deepEqual([1000, 4000, 4001, 9e9].map(gridStep), [250, 1000, 2000, 2.5e9]);
});

test("the dashboard compares with the control group only once that has said enough", () => {
  const fine = { starts: 50, startupMedianMs: 600, playedSeconds: 900, stallRatio: 0, meanHeight: 720 };
  const said = (peers, control) => verdict({ ...fine, ...peers }, { ...fine, ...control }).text;
  assert.equal(said(), "Playing well, as without peers");
  assert.match(said({ stallRatio: 0.008 }), /More stalls with peers/);
  assert.match(said({ startupMedianMs: 1100 }), /Slower start-up with peers/);
  assert.match(said({ meanHeight: 480 }), /Lower quality with peers/);
  assert.equal(said({ stallRatio: 0.008, startupMedianMs: 1100 }, { playedSeconds: 5, starts: 1 }), "Playing well");
  assert.equal(said({ stallRatio: 0.05 }, { stallRatio: 0.05 }), "Playback stalls often");
  assert.match(said({ playedSeconds: 0 }), /No reports/);
});

test("streams rank by their trouble, sort by any figure, and are found by words", () => {
  const stream = (name, playedBytes, speed, trouble) => {
    return { name, playedBytes, origin: { speed }, trouble, stuckViewers: 0, experience: { stallRatio: 0 } };
  };
  const all = [
    stream("a/ep10", 9, 30),
    stream("a/ep9", 8, 0),
    stream("b/Was", 7, 5, { symptom: "failures", now: false }),
    stream("b/slow", 2, 0.5, { symptom: "slow-origin", now: true }),
    stream("c/stuck", 1, 2, { symptom: "stuck", now: true, title: "Viewers are stuck" }),
  ];
  const names = (sorting) => `${ranked(all, sorting).map(({ name }) => name.slice(2))}`;
  assert.equal(names(), "stuck,slow,Was,ep10,ep9");
  const first = nextSorting("Origin speed");
  const second = nextSorting("Origin speed", first);
  assert.deepEqual([first, second].map(names), ["slow,stuck,Was,ep10,ep9", "ep10,Was,stuck,slow,ep9"]);
  assert.equal(nextSorting("Origin speed", second), undefined);
  assert.equal(names(nextSorting("Stream", second)), "ep9,ep10,slow,Was,stuck");
  const found = (search) => all.filter((each) => matches(each, search)).length;
  assert.deepEqual(["", " B/ was ", "viewers", ".*"].map(found), [5, 1, 1, 0]);
});

test("the dashboard does not call bytes without a recorded cause unavoidable", () => {
  const said = (reachableOffload, cause) => outlook(0.1, { reachableOffload, causes: [{ cause }] }).join("");
  assert.match(said(0.1, "alone"), /all that this audience allowed/);
  assert.match(said(0.1, "unrecorded"), /no recorded cause/);
  assert.match(said(0.5, "slow"), /reached 50%/);
  assert.match(said(0.5, "unrecorded"), /reached at least 50%/);
});
