// What the benchmarks print.
import { basename } from "node:path";
import { rowsOf } from "./figures.js";
import { ENTRANTS } from "./scenarios.js";

export function printTable(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (row) => row.map((cell, column) => cell.padEnd(widths[column])).join("   ");
  console.log(`\n${rows.map((row) => line(row).trimEnd()).join("\n")}\n`);
}

function verdict({ target, needs, met }, all) {
  if (!target || !all.peeredge) return "";
  if (needs && !all[needs]) return `not judged without ${needs}`;
  return met(all.peeredge) ? "met" : "MISSED";
}

/** Prints a scenario's table, and returns the names of the targets that peeredge missed. */
export function report(scenario, all) {
  const rows = rowsOf(scenario, all);
  printTable([
    ["", ...Object.keys(all).map((name) => ENTRANTS[name].title), "Target for peeredge", ""],
    ...rows.map((row) => [row.name, ...Object.values(all).map(row.show), row.target ?? "", verdict(row, all)]),
  ]);
  for (const [name, { errors }] of Object.entries(all)) {
    for (const error of errors.slice(0, 5)) console.log(`${name}, ${error}`);
  }
  return rows.filter((row) => verdict(row, all) === "MISSED").map(({ name }) => name);
}

const fileOf = (url) => basename(new URL(url, "http://edge").pathname);

function describeEvent({ type, atMs, url, isTrusted, ...fields }) {
  const details = Object.entries(fields).filter(([, value]) => value !== undefined);
  return [type, ...(url ? [fileOf(url)] : []), ...details.map(([name, value]) => `${name}=${value}`)].join(" ");
}

/** Prints all that happened in a viewing, in order. */
export function printTrace({ pages, requests, startMs, window, edgeLog }) {
  const lines = requests.map(({ atMs, viewer, method, target, range, bytes }) => {
    return { atMs, viewer, text: `edge ${method} ${fileOf(target)}${range ? ` ${range}` : ""} sent=${bytes}` };
  });
  for (const [viewer, { segments, trace }] of pages.entries()) {
    for (const event of trace) lines.push({ atMs: event.atMs, viewer, text: describeEvent(event) });
    for (const { path, atMs, askedMs, bufferedSeconds } of segments.filter(({ askedMs }) => askedMs)) {
      const text = `player ${fileOf(path)} buffer=${bufferedSeconds.toFixed(1)}s waited=${atMs - askedMs}ms`;
      lines.push({ atMs: askedMs, viewer, text });
    }
  }
  const seconds = (atMs) => ((atMs - startMs) / 1000).toFixed(3);
  for (const { atMs, viewer, text } of lines.sort((a, b) => a.atMs - b.atMs)) {
    console.log(`${seconds(atMs).padStart(7)} v${String(viewer).padEnd(2)} ${text}`);
  }
  for (const [viewer, { startMs, stalls, stats }] of pages.entries()) {
    console.log(`v${viewer} start=${startMs?.toFixed(0)}ms stalls=${stalls} ${stats ? JSON.stringify(stats) : ""}`);
  }
  if (window) console.log(`measured from ${seconds(window.fromMs)} to ${seconds(window.toMs)}`);
  for (const line of edgeLog.split("\n")) if (/"level":"(warn|error)"/.test(line)) console.log(line);
}
