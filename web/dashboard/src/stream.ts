// One stream's panel: what is wrong and why, and then its figures.
import { streamCauses } from "./causes";
import { type Child, html, note, path } from "./dom";
import { bitrate, bytes, count, duration, NONE, percent, plural, wait } from "./format";
import { delay, height, speed } from "./health";
import { holdings } from "./holdings";
import { nameOf, summaryOf } from "./ranking";
import { RANGES, type Report, type Stream, type Trouble } from "./report";

export const troubleMark = (trouble: Trouble): Child =>
  html(
    "span",
    { class: "verdict warn mark" },
    summaryOf(trouble),
    !trouble.now && html("span", { class: "note" }, " earlier"),
  );

/** A figure is missing if its value is. */
type Fact = [title: string, value: string | false, detail?: string | false];

function facts(title: string, list: Fact[]): Child {
  const rows = list.map(([name, value, detail]) =>
    html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", {}, value && detail && html("span", { class: "note" }, detail), " ", html("b", {}, value || NONE)),
    ),
  );
  return html("div", {}, html("h4", {}, title), html("dl", {}, rows));
}

/** Leaves out those of which there are none. */
const parts = (...tallies: [number, string][]) =>
  tallies.flatMap(([n, what]) => (n ? `${count(n)} ${what}` : [])).join(", ");

function viewerFacts({ viewers, stuckViewers, experience: e }: Stream): Fact[] {
  const watched = e.playedSeconds + e.stalledSeconds;
  const stuck = e.failedStarts + e.freezes + e.playerErrors;
  return [
    ["Connected now", count(viewers), stuckViewers > 0 && `${count(stuckViewers)} stuck`],
    ["Stalled", watched > 0 && percent(e.stallRatio, 1), `${plural(e.stalls, "stall")} in ${duration(watched)}`],
    ["Start-up", e.starts > 0 && wait(e.startupMedianMs), `95% within ${wait(e.startupP95Ms)}`],
    ["Quality", e.meanHeight > 0 && height(e.meanHeight)],
    [
      "Got stuck",
      watched + stuck > 0 && plural(stuck, "time"),
      parts([e.failedStarts, "at the start"], [e.freezes, "in a stall"], [e.playerErrors, "on an error"]),
    ],
  ];
}

function originFacts({ origin: o }: Stream): Fact[] {
  const kinds = parts([o.failed, "failed"], [o.missing, "missing"], [o.unanswered, "unanswered"], [o.cut, "cut short"]);
  const isTimed = o.timedSegments > 0;
  return [
    ["Errors", o.requests > 0 && `${count(o.errors)} of ${count(o.requests)}`, kinds],
    ["Delay", o.delayMs > 0 && delay(o.delayMs), "until a reply begins"],
    ["Segments come at", isTimed && bitrate(o.bitsPerSecond)],
    ["Segments play at", isTimed && bitrate(o.bitrate)],
    ["Speed", isTimed && speed(o.speed), "against playback"],
  ];
}

const trafficFacts = (stream: Stream): Fact[] => [
  ["Played", bytes(stream.playedBytes)],
  ["Offload", stream.playedBytes > 0 && percent(stream.offload)],
  ["Byte hit ratio", stream.cacheBytes + stream.originBytes > 0 && percent(stream.byteHitRatio)],
  ["Prefetch used", bytes(stream.prefetchUsedBytes)],
  ["Prefetch wasted", bytes(stream.prefetchWastedBytes)],
];

function allFacts(stream: Stream): Child {
  const columns = [
    facts("Viewers", viewerFacts(stream)),
    facts("Origin", originFacts(stream)),
    facts("Traffic", trafficFacts(stream)),
  ];
  return html(
    "details",
    { id: "facts" },
    html("summary", {}, "All figures"),
    html("div", { class: "measures" }, columns),
  );
}

function diagnosis({ trouble }: Stream, { range }: Report): Child {
  if (!trouble) return undefined;
  return html(
    "article",
    { id: "diagnosis" },
    html(
      "div",
      {},
      html("h4", { class: "verdict warn" }, trouble.title),
      html("p", {}, trouble.evidence),
      note(`From the ${RANGES[trouble.now ? "live" : range]}`),
    ),
    html("div", { class: "cure" }, html("h4", {}, "Why"), html("p", {}, trouble.why)),
  );
}

export function streamPanel(report: Report, name: string, holdingsAwaited: boolean): Child {
  const stream = report.streams.find((each) => each.name === name);
  const heading = html(
    "div",
    { class: "heading" },
    html("h3", { id: "stream-title" }, path(stream ? nameOf(stream) : name)),
    note(RANGES[report.range]),
  );
  const body = stream
    ? [
        diagnosis(stream, report),
        allFacts(stream),
        streamCauses(stream),
        name !== "" && holdings(stream, holdingsAwaited),
      ]
    : note("There are no figures for this stream in this range.");
  return html("section", { id: "stream", "aria-labelledby": "stream-title" }, heading, body);
}
