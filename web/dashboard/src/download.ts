// A link to one of the report's files.
import { html } from "./dom";
import type { Report } from "./report";

export const download = (report: Report, file: string, text: string) =>
  html("a", { href: `${file}?range=${report.range}` }, text);
