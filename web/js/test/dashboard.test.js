import assert from "node:assert/strict";
import { test } from "node:test";
import { gridStep } from "../../dashboard/src/chart";
import { verdict } from "../../dashboard/src/experience";
import { bytes, money, percent, position } from "../../dashboard/src/format";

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
