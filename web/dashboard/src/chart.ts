// Where the bytes came from, step by step.
import { type Child, card, html, note, svg } from "./dom";
import { bitrate, bytes, duration, moment, percent } from "./format";
import { RANGES, type Report, type Step, type Traffic } from "./report";

/** From the foot of a bar to its top. */
const SOURCES = [
  { key: "cdnBytes", tone: "cdn", name: "CDN" },
  { key: "originBytes", tone: "origin", name: "Origin" },
  { key: "cacheBytes", tone: "cache", name: "Edge's cache" },
  { key: "turnBytes", tone: "turn", name: "Peers through TURN" },
  { key: "peerBytes", tone: "peers", name: "Peers" },
] as const;

const HEIGHT = 220;
const MARGIN = { left: 68, top: 10, bottom: 24 };
const LABEL_WIDTH = 80;

/** Most sites have neither TURN nor remote media. */
const sourcesOf = ({ total }: Report) =>
  SOURCES.filter(({ key }) => total[key] > 0 || (key !== "turnBytes" && key !== "cdnBytes"));

const sum = (traffic: Traffic) => SOURCES.reduce((all, { key }) => all + traffic[key], 0);

/** The live range leaves out its last step, which would show as a dip until it is over. */
export const stepsOf = ({ range, steps }: Report) => (range === "live" ? steps.slice(0, -1) : steps);

export const stepAt = (x: number, width: number, steps: number) =>
  Math.min(Math.max(Math.floor(((x - MARGIN.left) / (width - MARGIN.left)) * steps), 0), steps - 1);

/** The distance between grid lines: a round number, of which four at most reach the peak. */
export function gridStep(peak: number): number {
  const power = 10 ** Math.floor(Math.log10(peak / 4));
  return ([1, 2, 2.5, 5, 10].find((factor) => 4 * factor * power >= peak) ?? 10) * power;
}

/** Live bytes are shown as a rate. */
function unitOf({ range, stepSeconds }: Report) {
  return range === "live" ? { factor: 8 / stepSeconds, text: bitrate } : { factor: 1, text: bytes };
}

function plot(report: Report, width: number, chosen?: Step): Child {
  const steps = stepsOf(report);
  const { factor, text } = unitOf(report);
  const peak = Math.max(1000, ...steps.map((step) => sum(step) * factor));
  const gap = gridStep(peak);
  const lines = Math.ceil(peak / gap);
  const foot = HEIGHT - MARGIN.bottom;
  const y = (value: number) => foot - (value / (lines * gap)) * (foot - MARGIN.top);
  const pitch = (width - MARGIN.left) / steps.length;

  const grid = Array.from({ length: lines + 1 }, (_, i) => [
    svg("line", { x1: MARGIN.left, x2: width, y1: y(i * gap), y2: y(i * gap) }),
    svg("text", { x: MARGIN.left - 8, y: y(i * gap) + 4, "text-anchor": "end" }, i ? text(i * gap) : "0"),
  ]);
  const every = [2, 4, 6, 12, 24, 30].find((n) => n * pitch >= LABEL_WIDTH);
  const columns = steps.map((step, i) => {
    const x = MARGIN.left + i * pitch;
    const labelled = (Date.parse(step.time) / 1000 / report.stepSeconds) % (every ?? 60) === 0 && x < width - 30;
    let below = 0;
    const parts = SOURCES.map(({ key, tone }) => {
      const height = y(0) - y(step[key] * factor);
      below += height;
      return (
        height > 0 && svg("rect", { class: tone, x: x + pitch * 0.1, y: foot - below, width: pitch * 0.8, height })
      );
    });
    return svg(
      "g",
      {},
      step === chosen && svg("rect", { class: "chosen", x, y: 0, width: pitch, height: foot }),
      parts,
      labelled &&
        svg(
          "text",
          { x: x + pitch / 2, y: HEIGHT - 6, "text-anchor": "middle" },
          moment(step.time, report.stepSeconds),
        ),
    );
  });
  return svg("svg", { width, height: HEIGHT, "aria-hidden": "true" }, grid, columns);
}

/** The legend is also the read-out: of the chosen step, or else of the whole range. */
function legend(report: Report, chosen?: Step): Child {
  const traffic = chosen ?? report.total;
  const { factor, text } = chosen ? unitOf(report) : { factor: 1, text: bytes };
  const entries = sourcesOf(report)
    .reverse()
    .map(({ key, tone, name }) =>
      html(
        "div",
        {},
        html("dt", { class: `key ${tone}` }, name),
        html(
          "dd",
          {},
          html("b", {}, text(traffic[key] * factor)),
          html("span", { class: "note" }, ` ${percent(traffic[key] / (sum(traffic) || 1))}`),
        ),
      ),
    );
  return html("dl", { class: "legend" }, entries);
}

function readOut(report: Report, step: Step): string {
  const { factor, text } = unitOf(report);
  const parts = sourcesOf(report)
    .map(({ key, name }) => `${name} ${text(step[key] * factor)}`)
    .reverse();
  return `${moment(step.time, report.stepSeconds)}: ${parts.join(", ")}`;
}

export function chart(report: Report, width: number, cursor?: number): Child {
  const steps = stepsOf(report);
  const chosen = steps[cursor ?? -1];
  const step = report.stepSeconds >= 86_400 ? "day" : duration(report.stepSeconds).replace(/^60\ss$/, "minute");
  const copied = report.total.cdnCopyBytes;
  const slider = {
    id: "plot",
    tabindex: 0,
    role: "slider",
    "aria-label": "Time in the chart",
    "aria-valuemin": 0,
    "aria-valuemax": steps.length - 1,
    "aria-valuenow": cursor ?? steps.length - 1,
    "aria-valuetext": chosen && readOut(report, chosen),
  };
  return card(
    "chart",
    "Where the bytes came from",
    note(
      chosen
        ? `${moment(chosen.time, report.stepSeconds)} · ${percent(chosen.offload)} offload`
        : `${RANGES[report.range]}, one bar per ${step}`,
    ),
    legend(report, chosen),
    report.total.cdnBytes > 0 &&
      note(
        "A CDN’s bytes count by the word of viewers who run the script. What it sends to others is only in its log.",
      ),
    copied > 0 && note(`The edge also took ${bytes(copied)} from the CDN, to vouch for it. That counts as sent.`),
    html("div", slider, plot(report, width, chosen)),
  );
}
