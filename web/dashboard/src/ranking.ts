// Which streams the table shows, and in what order.
import { ORIGIN_DELAY, ORIGIN_ERRORS, ORIGIN_SPEED, QUALITY, STALLS, STARTUP } from "./health";
import type { Stream, Trouble } from "./report";
import { type Figure, OFFLOAD, PLAYED, type Sorting, VIEWERS } from "./table";

export const FIGURES: Figure<Stream>[] = [
  // A viewer who never starts joins no swarm.
  { ...VIEWERS, of: ({ viewers, stuckViewers }) => Math.max(viewers, stuckViewers || 0) },
  STALLS,
  STARTUP,
  QUALITY,
  ORIGIN_ERRORS,
  ORIGIN_DELAY,
  ORIGIN_SPEED,
  { ...PLAYED, minor: true },
  OFFLOAD,
];

export const NAME = "Stream";

export const nameOf = ({ name }: Stream) => name || "Other streams";

const CAUSES: Record<string, string> = { "origin-errors": "the origin fails", "slow-origin": "the origin is slow" };

/** The symptom, and its cause if that is known. */
export function summaryOf({ title, symptom, cause = symptom }: Trouble): string {
  return cause === symptom || !CAUSES[cause] ? title : `${title}: ${CAUSES[cause]}`;
}

/** The worst first, as in internal/stats. */
const SYMPTOMS = ["stuck", "failures", "stalls", "slow-start", "origin-errors", "slow-origin"];

/** Whatever is wrong now ranks above all that is over. */
function severity({ trouble }: Stream): number {
  if (!trouble) return 0;
  return (trouble.now ? 2 : 1) * SYMPTOMS.length - Math.max(SYMPTOMS.indexOf(trouble.symptom), 0);
}

function worstFirst(a: Stream, b: Stream): number {
  const harm = ({ trouble, stuckViewers, experience }: Stream) => (trouble ? stuckViewers + experience.stallRatio : 0);
  return severity(b) - severity(a) || harm(b) - harm(a) || b.playedBytes - a.playedBytes;
}

const figureBy = (title: string) => FIGURES.find((figure) => figure.title === title);

/** A column's title sorts by it with the worst first, then the other way, and then not at all. */
export function nextSorting(by: string, current?: Sorting): Sorting | undefined {
  const first = by === NAME || figureBy(by)?.lowIsBad ? "ascending" : "descending";
  if (current?.by !== by) return { by, order: first };
  return current.order === first ? { by, order: first === "ascending" ? "descending" : "ascending" } : undefined;
}

/** Streams that lack the figure come last in either order. */
export function ranked(streams: Stream[], sorting?: Sorting): Stream[] {
  const byTrouble = [...streams].sort(worstFirst);
  if (!sorting) return byTrouble;
  const sign = sorting.order === "ascending" ? 1 : -1;
  const figure = figureBy(sorting.by);
  return byTrouble.sort((a, b) => {
    if (!figure) return sign * nameOf(a).localeCompare(nameOf(b), "en", { numeric: true });
    const [x, y] = [figure.of(a), figure.of(b)];
    return x === undefined || y === undefined ? Number(x === undefined) - Number(y === undefined) : sign * (x - y);
  });
}

/** Each word must be in the stream's name, or in that of its trouble. */
export function matches(stream: Stream, search: string): boolean {
  const text = `${nameOf(stream)} ${stream.trouble ? summaryOf(stream.trouble) : ""}`.toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}
