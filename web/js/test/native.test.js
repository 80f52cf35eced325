import assert from "node:assert/strict";
import { test } from "node:test";
import { Told } from "../native/events";
import { needsEme } from "../native/tags";
import { fragmentOf, merged } from "../native/times";
import { forSeeds } from "./samples";

test("only a key that hls.js cannot use by itself needs EME", () => {
  for (const [attributes, want] of [
    ["METHOD=NONE", false],
    ['METHOD=AES-128,URI="k",KEYFORMAT="identity"', false],
    ['URI="k?METHOD=SAMPLE-AES,KEYFORMAT=",METHOD=AES-128', false],
    ['METHOD=SAMPLE-AES,URI="skd://METHOD=NONE,"', true],
    ['METHOD=AES-128,URI="k",KEYFORMAT="com.microsoft.playready"', true],
    ["METHOD=SAMPLE-AES-CTR", true],
  ]) {
    for (const tag of ["KEY", "SESSION-KEY"]) {
      assert.equal(needsEme(`#EXTM3U\r\n#EXT-X-${tag}:${attributes}\r\na.ts\r\n`), want, attributes);
    }
  }
});

test("a URL's #t= gives the part to play, and a wrong one the whole", async () => {
  const of = (hash) => fragmentOf(`https://edge.example/a.m3u8#${hash}`);
  assert.deepEqual(["t=10", "t=,20.5", "t=npt:01:00,1:00:00", "t=5&t=7&t=x"].map(of), [
    [10, Infinity],
    [0, 20.5],
    [60, 3600],
    [7, Infinity],
  ]);
  for (const hash of ["", "t=", "t=9,3", "t=-1", "t=1,2,3", "t=1:99"]) assert.deepEqual(of(hash), [0, Infinity], hash);
  await forSeeds(200, ({ pick, below }) => {
    const [start, end] = of(`t=${Array.from({ length: below(9) }, () => pick("0159:.,e-%")).join("")}`);
    assert.ok(start >= 0 && start < end);
  });
});

test("merged ranges are in order and apart, and cover all that was played", () =>
  forSeeds(100, ({ below }) => {
    const ranges = Array.from({ length: below(8) }, () => below(50)).map((start) => [start, start + below(9)]);
    const result = merged(ranges);
    assert.ok(result.every(([start], i) => i === 0 || start > result[i - 1][1]));
    assert.ok(ranges.every(([from, to]) => result.some(([start, end]) => start <= from && to <= end)));
  }));

test("a playing element's reload tells the page nothing, and a later stall is news", () => {
  const size = { videoWidth: 160, videoHeight: 90 };
  const media = { readyState: 4, paused: false, seeking: false, playbackRate: 2, duration: 60, ...size };
  const told = new Told(media);
  const news = (types, hidden) => types.split(" ").filter((type) => told.tell(type, media, hidden));
  const reload = "abort emptied ratechange play waiting loadstart durationchange resize loadedmetadata seeking";
  const resume = "timeupdate seeked loadeddata canplay playing canplaythrough";
  assert.deepEqual(news(`${reload} ${resume}`, { resuming: true, seeking: true }), []);
  assert.deepEqual(news("waiting canplay playing", {}), ["waiting", "canplay", "playing"]);
});
