// Times in a stream: the ranges that an element reports, and the #t= of a URL. Both are in seconds.

export type Range = [start: number, end: number];

export function rangesOf(ranges: Pick<TimeRanges, "length" | "start" | "end">, shift = 0): Range[] {
  return Array.from({ length: ranges.length }, (_, i): Range => {
    return [Math.max(0, ranges.start(i) + shift), ranges.end(i) + shift];
  }).filter(([start, end]) => start <= end);
}

/** Playback resumes a frame or so after where it stopped. */
const TOUCHING = 0.25;

export function merged(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const [start, end] of [...ranges].sort((a, b) => a[0] - b[0])) {
    const last = result[result.length - 1];
    if (last && start <= last[1] + TOUCHING) last[1] = Math.max(last[1], end);
    else result.push([start, end]);
  }
  return result;
}

/** The class has no constructor. */
export function timeRanges(ranges: Range[]): TimeRanges {
  const bound = (side: 0 | 1) => (index: number) => {
    const range = ranges[index];
    if (!range) throw new DOMException(`There is no range ${index}.`, "IndexSizeError");
    return range[side];
  };
  const members = { length: { value: ranges.length }, start: { value: bound(0) }, end: { value: bound(1) } };
  return Object.create(TimeRanges.prototype, members);
}

const TIME = /^(\d+|(\d+:)?[0-5]\d:[0-5]\d)(\.\d*)?$/;

function secondsOf(time: string): number {
  return TIME.test(time) ? time.split(":").reduce((sum, part) => sum * 60 + Number(part), 0) : Number.NaN;
}

/** The part to play, by Media Fragments URI 1.0. The last valid `t` counts. */
export function fragmentOf(url: string): Range {
  let fragment: Range = [0, Infinity];
  for (const value of new URLSearchParams(new URL(url).hash.slice(1)).getAll("t")) {
    const [from = "", to, more] = value.replace(/^npt:/, "").split(",");
    const start = !from && to ? 0 : secondsOf(from);
    const end = to === undefined ? Infinity : secondsOf(to);
    if (start < end && more === undefined) fragment = [start, end];
  }
  return fragment;
}
