// A table of figures, which becomes a list on a narrow screen.
import { type Child, html, svg } from "./dom";
import { bytes, count, NONE, percent } from "./format";

export interface Column<Row> {
  title: string;
  cell(row: Row): Child;
  /** A phone leaves it out. */
  minor?: boolean;
}

/** A column of numbers, by which rows can be sorted. */
export interface Figure<Row> {
  title: string;
  of(row: Row): number | undefined;
  text(value: number): Child;
  lowIsBad?: boolean;
  minor?: boolean;
}

export function columnOf<Row>({ title, of, text, minor }: Figure<Row>): Column<Row> {
  const cell = (row: Row) => {
    const value = of(row);
    return value === undefined ? NONE : text(value);
  };
  return { title, cell, minor };
}

function gauge(share: number): Child {
  const filled = svg("rect", { class: "peers", width: `${100 * share}%`, height: "100%" });
  const bar = svg("svg", { class: "bar", "aria-hidden": "true" }, filled);
  return html("span", { class: "gauge" }, bar, html("b", {}, percent(share)));
}

export const VIEWERS: Figure<{ viewers: number }> = { title: "Viewers", of: (row) => row.viewers, text: count };

export const PLAYED: Figure<{ playedBytes: number }> = { title: "Played", of: (row) => row.playedBytes, text: bytes };

export const OFFLOAD: Figure<{ offload: number; playedBytes: number }> = {
  title: "Offload",
  of: (row) => (row.playedBytes ? row.offload : undefined),
  text: gauge,
  lowIsBad: true,
};

export interface Sorting {
  by: string;
  order: "ascending" | "descending";
}

interface Options<Row> {
  /** Makes each title a button. */
  sorting?: Sorting;
  /** Lets a row keep the focus when it moves. */
  idOf?(row: Row): string;
}

/** The first column names the rows. */
export function table<Row>(columns: Column<Row>[], rows: Row[], { sorting, idOf }: Options<Row> = {}): Child {
  const titles = columns.map(({ title, minor }) =>
    html(
      "th",
      { scope: "col", class: minor && "minor", "aria-sort": sorting?.by === title && sorting.order },
      sorting ? html("button", { type: "button", "data-sort": title }, title) : title,
    ),
  );
  const cells = (row: Row) =>
    columns.map(({ title, cell, minor }, i) =>
      i
        ? html("td", { "data-title": title, class: minor && "minor" }, cell(row))
        : html("th", { scope: "row" }, cell(row)),
    );
  const lines = rows.map((row) => html("tr", { id: idOf?.(row) }, cells(row)));
  return html(
    "table",
    { class: sorting && "sortable" },
    html("thead", {}, html("tr", {}, titles)),
    html("tbody", {}, lines),
  );
}
