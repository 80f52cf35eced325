// Each fault that the edge has seen, with its evidence and its cure. What would win the most bytes comes first.
import { type Child, card, html, note, path, withCode } from "./dom";
import { ago, bytes, count, percent } from "./format";
import type { Advice, Report } from "./report";

/** The summary at the top names this many. */
const MAX_LINKS = 3;
const BEHIND_CDN =
  "The edge saw no fault, but a CDN hides the viewers who take no part. Compare the bytes in its log with those sent here.";

function prize({ bytes: lost, gain, recentBytes }: Advice): Child {
  const lately = recentBytes ? "" : " None of it was in the last 5 minutes.";
  return (
    lost > 0 &&
    html(
      "p",
      {},
      html("b", {}, bytes(lost)),
      `, or ${percent(gain)} of all that was played, could have been saved.${lately}`,
    )
  );
}

function item(advice: Advice, now: string): Child {
  const { kind, title, evidence, cures, subjects, lastSeen } = advice;
  const where = subjects.map((name, i) => [i ? ", " : " in ", path(name)]);
  return html(
    "article",
    { id: `advice-${kind}`, tabindex: -1 },
    html(
      "div",
      {},
      html("h3", { class: "verdict warn" }, title),
      html("p", {}, withCode(evidence)),
      prize(advice),
      (lastSeen || where.length > 0) && note(lastSeen ? `Last seen ${ago(lastSeen, now)}` : "Seen", where, "."),
    ),
    html(
      "div",
      { class: "cure" },
      html("h4", {}, "Cure"),
      cures.map((cure) => html("p", {}, withCode(cure))),
    ),
  );
}

export const advice = ({ advice, time }: Report): Child =>
  advice.length > 0 &&
  card(
    "advice",
    "Advice",
    note("from the last hour"),
    advice.map((each) => item(each, time)),
  );

const figure = (value: string, unit = "", tone = "") =>
  html("p", { class: "figure" }, html("strong", { class: tone }, value), " ", unit);

function allClear({ unsaved, total, streams, behindCdn }: Report): Child {
  const troubled = streams.filter(({ trouble }) => trouble?.now).length;
  if (troubled) {
    return [
      figure(count(troubled), `${troubled === 1 ? "stream" : "streams"} in trouble`, "warn"),
      html("p", {}, html("a", { href: "#streams" }, "See which, and why")),
    ];
  }
  const isCacheOnly = !total.peerBytes && unsaved.causes.some(({ cause }) => cause === "peers-off");
  if (isCacheOnly) return [figure("Sharing is off"), html("p", {}, "The site is set up as a cache alone.")];
  return behindCdn
    ? [figure("Not known"), html("p", {}, BEHIND_CDN)]
    : [figure("Nothing"), html("p", {}, "In the last hour, the edge saw nothing that keeps viewers from sharing.")];
}

/** The answer to "what should I fix?". */
export function fixes(report: Report): Child {
  const { advice } = report;
  const links = advice
    .slice(0, MAX_LINKS)
    .map(({ kind, title }) => html("li", {}, html("a", { href: `#advice-${kind}` }, title)));
  return card(
    "fixes",
    "To fix",
    undefined,
    advice.length
      ? [figure(count(advice.length), advice.length === 1 ? "thing" : "things", "warn"), html("ul", {}, links)]
      : allClear(report),
  );
}
