// The entry point of dashboard.js: it polls the report, and answers the pointer and the keyboard.
import { stepAt, stepsOf } from "./chart";
import { StreamChoice, setParameter } from "./choice";
import { patch } from "./dom";
import { moment, plural } from "./format";
import { Freshness } from "./freshness";
import { page, type View } from "./page";
import { firstRange, hasTraffic, rangeWithTraffic } from "./ranges";
import { fetchReport, RANGES, type Range, type Report } from "./report";

const POLL_MS: Record<Range, number> = { live: 2000, hour: 3000, day: 10_000, month: 10_000 };

const element = (selector: string) => document.querySelector(selector) as HTMLElement;
const main = element("main");

const view: View = { allStreams: false, search: "", chartWidth: 600 };
let range = Object.keys(RANGES).find((name) => name === new URLSearchParams(location.search).get("range")) as
  | Range
  | undefined;
let report: Report | undefined;
const freshness = new Freshness();
const choice = new StreamChoice(main, view, { render, poll });
let latestPoll = 0;
let timer: number | undefined;

function render(): void {
  showAge();
  if (!report) return;
  const shown = freshness.aged(report);
  patch(main, page(shown, view));
  const width = document.getElementById("plot")?.clientWidth;
  if (width && width !== view.chartWidth) {
    view.chartWidth = width;
    patch(main, page(shown, view));
  }
  choice.reveal();
}

/** Puts the time of old figures on every card, and takes the colours that say all is well. */
function showAge(): void {
  const { asOf, warning } = freshness;
  // Setting the same text again would have it read out again.
  if (element("#trouble").textContent !== warning) element("#trouble").textContent = warning;
  document.title = asOf ? "Old figures · peeredge" : "peeredge";
  main.classList.toggle("old", !!asOf);
  main.style.setProperty("--as-of", JSON.stringify(`as of ${asOf}`));
  view.asOf = asOf;
  if (!report) return;
  const edges = plural(report.edges.filter(({ up }) => up).length, "edge");
  element("#status").textContent = asOf ? `Not updated since ${asOf}` : `${edges} · updated ${moment(report.time, 1)}`;
}

function show(fresh: Report, holdingsOf?: string): void {
  report = fresh;
  view.holdingsOf = holdingsOf;
  choice.review(fresh);
  freshness.received(fresh, POLL_MS[fresh.range]);
  render();
}

async function poll(): Promise<void> {
  clearTimeout(timer);
  const serial = ++latestPoll;
  try {
    const first = range ?? (await firstRange());
    range ??= first;
    (element(`[value=${range}]`) as HTMLInputElement).checked = true;
    const { stream } = view;
    const fresh = await fetchReport(range, stream);
    const earlier = hasTraffic(fresh) ? undefined : await rangeWithTraffic(fresh);
    if (serial !== latestPoll) return;
    view.earlier = earlier;
    show(fresh, stream);
    if (view.stream && view.stream !== stream) return poll();
  } catch (error) {
    if (serial !== latestPoll) return;
    const cause = error instanceof Error && error.name === "Error" ? error.message : "it does not answer";
    freshness.failed(cause);
    render();
  }
  if (!document.hidden) timer = setTimeout(poll, POLL_MS[range ?? "live"]);
}

function point(cursor?: number): void {
  if (cursor === view.cursor) return;
  view.cursor = cursor;
  render();
}

const inPlot = ({ target }: Event) => (target as Element).closest("#plot");

element("#ranges").addEventListener("change", ({ target }) => {
  range = (target as HTMLInputElement).value as Range;
  setParameter("range", range);
  view.cursor = undefined;
  void poll();
});

for (const type of ["pointerdown", "pointermove"] as const) {
  main.addEventListener(type, (event) => {
    const box = inPlot(event)?.getBoundingClientRect();
    point(box && report && stepAt(event.clientX - box.left, box.width, stepsOf(report).length));
  });
}
main.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && point());
main.addEventListener("focusout", (event) => inPlot(event) && queueMicrotask(() => point()));

main.addEventListener("keydown", (event) => {
  if (!report || !inPlot(event)) return;
  const last = stepsOf(report).length - 1;
  const at = view.cursor ?? last + 1;
  const moves: Record<string, number> = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last };
  const to = moves[event.key];
  if (event.key === "Escape") point();
  if (to === undefined) return;
  event.preventDefault();
  point(Math.min(Math.max(to, 0), last));
});

addEventListener("resize", render);
// A request that hangs is an outage too, and a page that comes back into sight has slept.
setInterval(() => freshness.asOf && render(), 1000);
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  render();
  void poll();
});
void poll();
