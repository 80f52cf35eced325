// Where the bytes went that peers did not save: one bar and a line for each group, and the causes on request.
import { type Child, card, html, note, svg, withCode } from "./dom";
import { bytes, percent } from "./format";
import { type Cause, RANGES, type Report, type Stream, type Traffic, type Unsaved } from "./report";

/** In the bar's order: what could be won lies next to what was saved. */
const GROUPS: Record<string, string> = {
  viewers: "Viewers who cannot take part",
  media: "Media that cannot be shared",
  failed: "Sharing that failed",
  unknown: "Cause unknown",
  unavoidable: "Could not have been saved",
};

const sumOf = (causes: Cause[]) => causes.reduce((sum, cause) => sum + cause.bytes, 0);

function amount(part: number, whole: number): Child {
  return html("span", { class: "amount" }, html("span", { class: "note" }, bytes(part)), percent(part / whole));
}

function bar(parts: [string, number][], whole: number): Child {
  let start = 0;
  const rects = parts.map(([name, part]) => {
    start += part;
    return svg("rect", {
      class: name,
      x: `${(100 * (start - part)) / whole}%`,
      width: `${(100 * part) / whole}%`,
      height: "100%",
    });
  });
  return svg("svg", { class: "bar", "aria-hidden": "true" }, rects);
}

function group(id: string, name: string, causes: Cause[], whole: number): Child {
  const rows = causes.map(({ cause, title, explanation, bytes }) =>
    html("li", { "data-cause": cause }, html("span", {}, title), amount(bytes, whole), note(withCode(explanation))),
  );
  return html(
    "details",
    { id: `${id}-${name}` },
    html(
      "summary",
      {},
      html("span", { class: `key ${name}` }, GROUPS[name], html("span", { class: "note" }, causes[0]?.title)),
      amount(sumOf(causes), whole),
    ),
    html("ul", {}, rows),
  );
}

/** What follows the offload, and the figure that ends it. Bytes without a cause may have been avoidable or not. */
export function outlook(offload: number, { reachableOffload, causes }: Unsaved): [text: string, figure?: string] {
  const isComplete = !causes.some(({ cause }) => cause === "unrecorded");
  if (percent(reachableOffload) !== percent(offload)) {
    return [`. This audience could have reached ${isComplete ? "" : "at least "}`, percent(reachableOffload)];
  }
  return [isComplete ? ", which is all that this audience allowed" : ". Some of the rest has no recorded cause"];
}

function breakdown(id: string, { offload, savedBytes }: Traffic, unsaved: Unsaved): Child {
  const { causes } = unsaved;
  const whole = savedBytes + sumOf(causes);
  const groups = Object.keys(GROUPS)
    .map((name) => ({ name, causes: causes.filter(({ group }) => group === name) }))
    .filter(({ causes }) => causes.length > 0);
  const [text, reachable] = outlook(offload, unsaved);
  const answer = ["Peers saved ", html("b", {}, percent(offload)), text, reachable && html("b", {}, reachable), "."];
  return html(
    "div",
    { id, class: "causes" },
    html("p", {}, answer),
    bar([["peers", savedBytes], ...groups.map(({ name, causes }): [string, number] => [name, sumOf(causes)])], whole),
    groups.map(({ name, causes }) => group(id, name, causes, whole)),
  );
}

/** For the panel of one stream. */
export const streamCauses = (stream: Stream): Child =>
  stream.playedBytes > 0 && breakdown("stream-causes", stream, stream.unsaved);

export const siteCauses = ({ total, unsaved, range }: Report): Child =>
  total.playedBytes > 0 &&
  card("unsaved", "Where the rest went", note(RANGES[range]), breakdown("site-causes", total, unsaved));
