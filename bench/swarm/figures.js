// From what was noted in a viewing to its figures, and from figures to a verdict.
import { SEGMENT_SECONDS } from "../../e2e/browser/harness/streams.js";

const START_UP_MARGIN_MS = 100;
const DELAY_MARGIN_SECONDS = 1;
const QUALITY_SHARE = 0.95;
const SIGNALLING_SHARE = 0.01;
const SATURATED = 0.95;

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const mean = (numbers) => sum(numbers) / numbers.length;
const bytesOf = (segments) => sum(segments.map(({ bytes }) => bytes));

export function median(numbers) {
  const sorted = [...numbers].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const segmentNumber = (target) => Number(target.match(/seg(\d+)\./)?.[1]);

/** One copy of each segment, which is the least that the edge can send. */
const distinct = (segments) => [...new Map(segments.map((each) => [`${each.path} ${each.range}`, each])).values()];

/**
 * Offload, delay and quality are those of a live viewing's window, and the rest are of the whole viewing. A segment
 * belongs to the window if it appeared in it, whenever it was sent or played: cutting transfers at the window's ends
 * would move offload by several points. All the edge's other bytes belong to it if they were sent in it.
 */
export function figuresOf({ pages, requests, window, liveSinceMs, cpuShares, ...meters }) {
  const inWindow = (atMs) => !window || (atMs >= window.fromMs && atMs < window.toMs);
  const isMeasured = (target) => inWindow(liveSinceMs + 1000 * SEGMENT_SECONDS * (segmentNumber(target) + 1));
  const segments = pages.flatMap((page) => page.segments);
  const measured = segments.filter(({ path }) => isMeasured(path));
  const samples = pages.flatMap((page) => page.samples ?? []).filter(({ atMs }) => inWindow(atMs));
  const mediaBytes = bytesOf(measured);
  const sentBytes = window
    ? window.otherBytes + bytesOf(requests.filter(({ target }) => isMeasured(target)))
    : meters.sentBytes;
  return {
    mediaBytes,
    sentBytes,
    offload: 1 - sentBytes / mediaBytes,
    limit: 1 - bytesOf(distinct(measured)) / mediaBytes,
    signalling: meters.signalBytes / bytesOf(segments),
    stalls: sum(pages.map(({ stalls }) => stalls)),
    startsMs: pages.map(({ startMs }) => startMs ?? Number.POSITIVE_INFINITY),
    delaySeconds: mean(samples.map(({ atMs, seconds }) => (atMs - liveSinceMs) / 1000 - seconds)),
    bitrate: mean(samples.map(({ bitrate }) => bitrate)),
    cpu: mean(cpuShares),
    saturatedSeconds: cpuShares.filter((share) => share >= SATURATED).length,
    errors: pages.flatMap(({ errors, startMs }, place) =>
      [...errors, ...(startMs ? [] : ["it never played"])].map((error) => `viewer ${place}: ${error}`),
    ),
  };
}

const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

/**
 * The rows of a scenario's table. `show` words an entrant's figure, and `met` judges peeredge's against `target`.
 * A target that `needs` an entrant is judged only in a run that has it.
 * @param {Record<string, object>} all The figures of each entrant that ran.
 */
export function rowsOf(scenario, { http: control, tuned }) {
  const laterMs = ({ startsMs }) => median(startsMs.map((ms, place) => ms - control.startsMs[place]));
  return [
    scenario.home
      ? {
          name: "Offload",
          show: (f) => percent(f.offload),
          target: "above the tuned rival",
          needs: "tuned",
          met: (f) => f.offload > tuned.offload,
        }
      : {
          name: "Offload",
          show: (f) => percent(f.offload),
          target: `at least ${percent(scenario.targetOffload, 0)}`,
          met: (f) => f.offload >= scenario.targetOffload,
        },
    { name: "Limit of offload", show: (f) => percent(f.limit) },
    { name: "Handed to players", show: (f) => megabytes(f.mediaBytes) },
    { name: "Sent by the edge", show: (f) => megabytes(f.sentBytes) },
    {
      name: "Signalling",
      show: (f) => percent(f.signalling, 2),
      target: `under ${percent(SIGNALLING_SHARE, 0)}`,
      met: (f) => f.signalling < SIGNALLING_SHARE,
    },
    {
      name: "Stalls",
      show: (f) => `${f.stalls}`,
      target: "no more than plain HTTP",
      needs: "http",
      met: (f) => f.stalls <= control.stalls,
    },
    { name: "Start-up, median", show: (f) => `${median(f.startsMs).toFixed(0)} ms` },
    {
      name: "Later than plain HTTP",
      show: (f) => (control ? `${laterMs(f).toFixed(0)} ms` : ""),
      target: `at most ${START_UP_MARGIN_MS} ms`,
      needs: "http",
      met: (f) => laterMs(f) <= START_UP_MARGIN_MS,
    },
    scenario.live && {
      name: "Behind live",
      show: (f) => `${f.delaySeconds.toFixed(2)} s`,
      target: `within ${DELAY_MARGIN_SECONDS} s of plain HTTP`,
      needs: "http",
      met: (f) => f.delaySeconds <= control.delaySeconds + DELAY_MARGIN_SECONDS,
    },
    scenario.home && {
      name: "Bitrate played",
      show: (f) => `${(f.bitrate / 1000).toFixed(0)} kbit/s`,
      target: `${percent(QUALITY_SHARE, 0)} of plain HTTP's`,
      needs: "http",
      met: (f) => f.bitrate >= QUALITY_SHARE * control.bitrate,
    },
    { name: "Errors", show: (f) => `${f.errors.length}`, target: "none", met: (f) => f.errors.length === 0 },
    { name: "CPU, mean", show: (f) => percent(f.cpu, 0) },
    { name: "CPU saturated", show: (f) => `${f.saturatedSeconds} s` },
  ].filter(Boolean);
}
