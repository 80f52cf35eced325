// How viewers with peers fare, beside the control group.
import { cohorts } from "./cohorts";
import { type Child, card, html, note, svg, withCode } from "./dom";
import { duration, NONE, percent, plural, wait } from "./format";
import { height } from "./health";
import type { Experience, Report } from "./report";

/** Below these, a group's figures say too little to compare. */
const LEAST_STARTS = 5;
const LEAST_SECONDS = 60;

export interface Verdict {
  tone: "good" | "warn" | "";
  text: string;
}

export function verdict(peers: Experience, control: Experience): Verdict {
  if (!peers.playedSeconds && !peers.stallRatio) return { tone: "", text: "No reports from viewers with peers" };
  const played = Math.min(peers.playedSeconds, control.playedSeconds) >= LEAST_SECONDS;
  const started = Math.min(peers.starts, control.starts) >= LEAST_STARTS;
  const troubles: [boolean, string][] = [
    [played && peers.stallRatio > 2 * control.stallRatio + 0.005, "More stalls with peers than without"],
    [peers.stallRatio > 0.01, "Playback stalls often"],
    [
      started && peers.startupMedianMs > 1.25 * control.startupMedianMs + 250,
      "Slower start-up with peers than without",
    ],
    [peers.startupMedianMs > 4000, "Start-up is slow"],
    [played && peers.meanHeight < 0.85 * control.meanHeight, "Lower quality with peers than without"],
  ];
  const trouble = troubles.find(([applies]) => applies);
  if (trouble) return { tone: "warn", text: trouble[1] };
  return { tone: "good", text: played ? "Playing well, as without peers" : "Playing well" };
}

interface Measure {
  title: string;
  hint: string;
  /** A bar is full at this value at least, so that a trifle looks like one. */
  scale: number;
  /** Gives nothing for a group that has reported none of it. */
  of(group: Experience): number | undefined;
  text(value: number, group: Experience): string;
}

const MEASURES: Measure[] = [
  {
    title: "Start-up",
    hint: "median wait for the first frame",
    scale: 3000,
    of: (group) => (group.starts ? group.startupMedianMs : undefined),
    text: (value, group) => `${wait(value)} · 95% within ${wait(group.startupP95Ms)}`,
  },
  {
    title: "Stalls",
    hint: "share of the time watched",
    scale: 0.05,
    of: (group) => (group.playedSeconds ? group.stallRatio : undefined),
    text: (value, group) => `${percent(value, 2)} · ${plural(group.stalls, "stall")}`,
  },
  {
    title: "Quality",
    hint: "mean height of the picture",
    scale: 0,
    of: (group) => group.meanHeight || undefined,
    text: height,
  },
];

function comparison(measure: Measure, groups: [string, string, Experience][]): Child {
  const most = Math.max(measure.scale, ...groups.map(([, , group]) => measure.of(group) ?? 0));
  const rows = groups.map(([name, tone, group]) => {
    const value = measure.of(group);
    const [main, detail] = (value === undefined ? NONE : measure.text(value, group)).split(" · ");
    const bar = svg(
      "svg",
      { class: "bar", "aria-hidden": "true" },
      svg("rect", { class: tone, width: `${value ? (100 * value) / most : 0}%`, height: "100%" }),
    );
    return html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", {}, detail && html("span", { class: "note" }, detail), " ", html("b", {}, main)),
      html("dd", { class: "wide" }, groups.length > 1 && bar),
    );
  });
  return html("div", {}, html("h3", {}, measure.title), note(measure.hint), html("dl", {}, rows));
}

export function experience(report: Report): Child {
  const { peers, control } = report.experience;
  const groups: [string, string, Experience][] = [["With peers", "peers", peers]];
  if (control.playedSeconds || control.starts) groups.push(["Control group", "control", control]);
  const sample = groups.map(([name, , group]) => `${name}: ${duration(group.playedSeconds)} played`).join(" · ");
  return card(
    "experience",
    "Viewers' experience",
    note(sample),
    html(
      "div",
      { class: "measures" },
      MEASURES.map((measure) => comparison(measure, groups)),
    ),
    groups.length === 1 &&
      note(withCode("To compare with viewers who have no peers, set `rollout 90%` in the `peers` block.")),
    cohorts(report),
  );
}
