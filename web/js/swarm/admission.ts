// Whether the operator's `consent` and `rollout` let this browser into swarms.
import type { State } from "../core/host";
import type { Welcome } from "../protocol/wire";

const ROLLOUT_KEY = "peeredge.v1.lot";

let ownNumber: number | undefined;

/** A number from 0 to 99 that this browser keeps, so that it stays on one side of a rollout. */
function rolloutNumber(): number {
  ownNumber ??= Math.floor(Math.random() * 100);
  try {
    const kept = localStorage.getItem(ROLLOUT_KEY) ?? "";
    if (/^\d\d?$/.test(kept)) ownNumber = Number(kept);
    else localStorage.setItem(ROLLOUT_KEY, `${ownNumber}`);
  } catch {
    // Without storage, the number lasts as long as the page.
  }
  return ownNumber;
}

/** The state that keeps the viewer out, if any. No number is stored before consent, or without a rollout. */
export function exclusion(
  { consent, controlPercent }: Pick<Welcome, "consent" | "controlPercent">,
  consented: boolean,
): State | undefined {
  if (consent && !consented) return "awaiting-consent";
  return controlPercent && rolloutNumber() < controlPercent ? "control" : undefined;
}
