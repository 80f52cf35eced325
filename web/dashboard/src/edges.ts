// The table of edges.
import { type Child, card, html, note } from "./dom";
import { download } from "./download";
import { ago, bytes, NONE, percent } from "./format";
import type { Edge, Report } from "./report";
import { type Column, columnOf, OFFLOAD, PLAYED, table, VIEWERS } from "./table";

const filled = (used: number, limit: number) => (limit ? `${percent(used / limit)} of ${bytes(limit)}` : NONE);

const COLUMNS: Column<Edge>[] = [
  ...[VIEWERS, PLAYED, OFFLOAD].map(columnOf<Edge>),
  { title: "Byte hit ratio", cell: (edge) => (edge.cacheBytes + edge.originBytes ? percent(edge.byteHitRatio) : NONE) },
  { title: "Prefetch used", cell: (edge) => bytes(edge.prefetchUsedBytes) },
  { title: "Prefetch wasted", cell: (edge) => bytes(edge.prefetchWastedBytes) },
  { title: "Memory", cell: (edge) => filled(edge.memoryBytes, edge.memoryLimitBytes) },
  { title: "Disk", cell: (edge) => filled(edge.diskBytes, edge.diskLimitBytes) },
];

export function edges(report: Report): Child {
  const name = (edge: Edge) => {
    const remark = edge.up
      ? edge.this && report.edges.length > 1 && "this one"
      : `last seen ${ago(edge.seen, report.time)}`;
    return [
      html("span", { class: `verdict ${edge.up ? "good" : "warn"}` }, html("bdi", {}, edge.name)),
      remark && html("span", { class: "note" }, ` ${remark}`),
    ];
  };
  return card(
    "edges",
    "Edges",
    note(download(report, "edges.csv", "Edges as CSV")),
    table([{ title: "Edge", cell: name }, ...COLUMNS], report.edges),
  );
}
