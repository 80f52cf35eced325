// What stands in place of the figures while a range has none: the way to the history, or the first steps.
import { type Child, card, html, note, withCode } from "./dom";
import { RANGES, type Range, type Report, type Setup } from "./report";

type Step = [title: string, ...text: Child[]];

const ADD_DIRECTIVE: Step = [
  "Add the directive",
  withCode(
    "This Caddy has no `peeredge` directive. Put it beside `reverse_proxy` or `file_server`, in the block that serves the video, and reload.",
  ),
];

function playStep({ proxy, sites }: Setup): Step {
  const addresses = [...new Set(sites.map(({ watch }) => watch).filter(Boolean))];
  const links = addresses.map((href, i) => [
    i ? " or " : "",
    html(
      "a",
      { href, target: "_blank" },
      addresses.length > 1 ? `the watch page of ${new URL(href, location.href).host}` : "the watch page",
    ),
  ]);
  const how = links.length
    ? ["Open ", links, withCode(" and enter the path of an HLS playlist, such as `/film/index.m3u8`.")]
    : "Open one of the site’s HLS or DASH pages.";
  const printed = proxy && withCode(" With `--root`, the terminal has a link for each stream.");
  return ["Play a stream", how, printed];
}

function shareStep({ proxy, sites }: Setup): Step {
  if (sites.length && sites.every(({ sharing }) => sharing === "off")) {
    const option = proxy ? "Start without `--no-peers`" : "Remove `peers off`";
    return [
      "Let viewers share",
      withCode(`This edge only caches. ${option}, and viewers pass segments to each other.`),
    ];
  }
  const consent = sites.some(({ sharing }) => sharing === "consent") ? ", and agree to share in each" : "";
  return [
    "Play it in a private window too",
    `Keep both in sight${consent}. Over HTTPS or on localhost they pass segments to each other, and the savings show here.`,
  ];
}

function firstSteps(setup: Setup): Child {
  const steps = [...(setup.sites.length ? [] : [ADD_DIRECTIVE]), playStep(setup), shareStep(setup)];
  return html(
    "ol",
    {},
    steps.map(([title, ...text]) => html("li", {}, html("h3", {}, title), html("p", {}, text))),
  );
}

/** `earlier` is the shortest range that has any traffic. */
export const empty = ({ range, setup }: Report, earlier?: Range): Child =>
  card(
    "empty",
    earlier ? `Nothing was played in the ${RANGES[range]}` : "Nothing was played yet",
    undefined,
    note("This page fills in by itself."),
    earlier
      ? html("p", { class: "earlier" }, html("a", { href: `?range=${earlier}` }, `Show the ${RANGES[earlier]}`))
      : firstSteps(setup),
  );
