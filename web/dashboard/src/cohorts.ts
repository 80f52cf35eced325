// Offload and experience by kind of browser, and by scope group.
import { type Child, html } from "./dom";
import { count } from "./format";
import { QUALITY, STALLS, STARTUP } from "./health";
import type { Cohort, Report } from "./report";
import { columnOf, type Figure, OFFLOAD, PLAYED, table } from "./table";

const BROWSERS: Record<string, string> = {
  chrome: "Chrome",
  edge: "Edge",
  firefox: "Firefox",
  safari: "Safari",
  android: "Android",
  ios: "iPhone and iPad",
  tv: "TVs and consoles",
  app: "Apps and others",
};

const SCOPES: Record<string, string> = { more: "Further groups", none: "In no group" };

const GOT_STUCK: Figure<Cohort> = {
  title: "Got stuck",
  of: ({ experience: e }) => e.failedStarts + e.freezes + e.playerErrors || (e.playedSeconds ? 0 : undefined),
  text: count,
};

const FIGURES: Figure<Cohort>[] = [STALLS, STARTUP, { ...QUALITY, minor: false }, GOT_STUCK, PLAYED, OFFLOAD];

function breakdown(id: string, title: string, rows: Cohort[], nameOf: (name: string) => string): Child {
  const columns = [{ title, cell: ({ name }: Cohort) => nameOf(name) }, ...FIGURES.map(columnOf)];
  return (
    rows.length > 0 && html("details", { id }, html("summary", {}, `By ${title.toLowerCase()}`), table(columns, rows))
  );
}

export const cohorts = ({ browsers, scopes }: Report): Child => [
  breakdown("browsers", "Browser", browsers, (name) => BROWSERS[name] ?? name),
  breakdown("scopes", "Scope group", scopes, (name) => SCOPES[name] ?? `Group ${name}`),
];
