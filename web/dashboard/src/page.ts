// The page as a function of the latest report and of what the reader has chosen.
import { advice } from "./advice";
import { answers } from "./answers";
import { siteCauses } from "./causes";
import { chart } from "./chart";
import { type Child, html } from "./dom";
import { download } from "./download";
import { edges } from "./edges";
import { empty } from "./empty";
import { experience } from "./experience";
import { hasTraffic } from "./ranges";
import type { Range, Report } from "./report";
import { type StreamSelection, streams } from "./streams";

export interface View extends StreamSelection {
  chartWidth: number;
  cursor?: number;
  /** When the figures were true, if they are old. */
  asOf?: string;
  /** For an empty range, a longer one that has traffic. */
  earlier?: Range;
}

function footer(report: Report): Child {
  return html(
    "footer",
    { id: "footer", class: "note" },
    html("p", {}, "Offload is 1 − (all bytes sent by the edge, a CDN or TURN) ÷ (media bytes handed to players)."),
    html(
      "p",
      {},
      download(report, "history.csv", "History as CSV"),
      " · ",
      download(report, "stats.json", "stats.json"),
    ),
  );
}

export function page(report: Report, view: View): Element {
  const sections = hasTraffic(report)
    ? [
        answers(report, view.asOf),
        chart(report, view.chartWidth, view.cursor),
        advice(report),
        siteCauses(report),
        experience(report),
        streams(report, view),
      ]
    : [empty(report, view.earlier), advice(report)];
  return html("main", {}, sections, edges(report), footer(report));
}
