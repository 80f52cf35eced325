// The table of streams, with those in trouble first.
import { type Child, card, html, note, path } from "./dom";
import { download } from "./download";
import { FIGURES, matches, NAME, nameOf, ranked } from "./ranking";
import type { Report, Stream } from "./report";
import { streamPanel, troubleMark } from "./stream";
import { columnOf, type Sorting, table } from "./table";

const FIRST_ROWS = 8;

export interface StreamSelection {
  /** The one whose panel is shown. */
  stream?: string;
  /** The stream that the report was asked to picture. */
  holdingsOf?: string;
  /** The one whose row has the focus. */
  focused?: string;
  allStreams: boolean;
  search: string;
  sorting?: Sorting;
}

function nameCell(stream: Stream, chosen?: string): Child {
  const { name, trouble } = stream;
  const button = {
    type: "button",
    "data-stream": name,
    "aria-pressed": `${name === chosen}`,
    "aria-controls": "stream",
  };
  return [html("button", button, path(nameOf(stream))), trouble && troubleMark(trouble)];
}

function searchBox({ sorting }: StreamSelection, found: number, all: number): Child {
  const label = "Find a stream";
  return html(
    "div",
    { id: "finder" },
    html("input", { id: "search", type: "search", placeholder: label, "aria-label": label, autocomplete: "off" }),
    html(
      "p",
      { class: "note", role: "status" },
      found < all ? `${found} of ${all} match` : !sorting && "The worst first",
    ),
  );
}

export function streams(report: Report, selection: StreamSelection): Child {
  const { stream: chosen, focused, allStreams, search, sorting } = selection;
  const found = ranked(report.streams, sorting).filter((stream) => matches(stream, search));
  const shown = found.filter(({ name }, i) => allStreams || i < FIRST_ROWS || name === chosen || name === focused);
  const columns = [{ title: NAME, cell: (stream: Stream) => nameCell(stream, chosen) }, ...FIGURES.map(columnOf)];
  const idOf = ({ name }: Stream) => `row-${encodeURIComponent(name)}`;
  const more = allStreams ? "Show fewer" : `Show all ${found.length}`;
  return card(
    "streams",
    "Streams",
    note(download(report, "streams.csv", "Streams as CSV")),
    (report.streams.length > 1 || search !== "") && searchBox(selection, found.length, report.streams.length),
    html("div", { id: "rows" }, table(columns, shown, { sorting: sorting ?? { by: "", order: "descending" }, idOf })),
    found.length > FIRST_ROWS && html("button", { id: "more", type: "button" }, more),
    chosen !== undefined && streamPanel(report, chosen, selection.holdingsOf !== chosen),
  );
}
