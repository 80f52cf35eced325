// The three answers at the top: how much is saved, whether viewers are fine, and what to fix.
import { fixes } from "./advice";
import { type Child, card, html, note, path, withCode } from "./dom";
import { verdict } from "./experience";
import { bytes, count, money, NONE, percent, plural, wait } from "./format";
import { nameOf, ranked, summaryOf } from "./ranking";
import { RANGES, type Report } from "./report";

const figure = (value: string, unit: string, tone = "") =>
  html("p", { class: "figure" }, html("strong", { class: tone }, value), " ", unit);

const line = (...children: Child[]) => html("p", {}, children);

function savings({ total, price, range, setup }: Report): Child {
  const loss = total.overheadBytes + total.unplayedBytes - total.peerBytes;
  const saved = html("b", {}, bytes(total.savedBytes));
  return card(
    "savings",
    "Savings",
    note(RANGES[range]),
    figure(total.playedBytes ? percent(total.offload) : NONE, "offload", total.offload ? "good" : ""),
    line(saved, ` of ${bytes(total.playedBytes)} played were saved.`),
    loss > 0 && note(`Overhead and unplayed bytes were ${bytes(loss)} more than peers gave.`),
    price
      ? line(
          html("b", {}, money(total.savedMoney, price.currency)),
          ` at ${money(price.perGB, price.currency, 4)} a GB.`,
        )
      : note(withCode(`Set \`${setup.proxy ? "--price-per-gb" : "price_per_gb"}\` to see this as money.`)),
  );
}

/** Names the worst of the streams that are in trouble now. */
function troubleNotice({ streams, range }: Report): Child {
  const [worst, ...others] = ranked(streams).filter(({ trouble }) => trouble?.now);
  if (!worst?.trouble) return undefined;
  const link = { href: `?${new URLSearchParams({ range, stream: worst.name })}`, "data-stream": worst.name };
  return [
    html("p", { class: "verdict warn" }, summaryOf(worst.trouble)),
    line(html("a", link, path(nameOf(worst))), others.length > 0 && `, and ${plural(others.length, "more stream")}`),
  ];
}

function viewers(report: Report, asOf?: string): Child {
  const { viewers, experience } = report;
  const { tone, text } = verdict(experience.peers, experience.control);
  const { starts, startupMedianMs, playedSeconds, stallRatio } = experience.peers;
  const facts = [
    starts > 0 && `Starts in ${wait(startupMedianMs)}.`,
    playedSeconds > 0 && (stallRatio ? `Stalled ${percent(stallRatio, 1)} of the time.` : "No stalls."),
  ];
  return card(
    "viewers",
    "Viewers",
    undefined,
    figure(count(viewers), asOf ? "connected then" : "connected now"),
    troubleNotice(report) ?? [html("p", { class: `verdict ${tone}` }, text), line(facts.filter(Boolean).join(" "))],
  );
}

export const answers = (report: Report, asOf?: string) =>
  html("div", { id: "answers" }, savings(report), viewers(report, asOf), fixes(report));
