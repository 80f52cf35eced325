// How busy the machine is. A viewer that lacks a processor looks like one that lacks bytes.
import { cpus } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";

function ticks() {
  const times = cpus().map((cpu) => cpu.times);
  const total = (values) => values.reduce((sum, value) => sum + value, 0);
  return { idle: total(times.map(({ idle }) => idle)), atMs: performance.now(), cores: times.length };
}

/** All but idle time counts, so that time in the kernel's network stack does too. */
const busy = (from, to) => Math.max(0, 1 - (to.idle - from.idle) / ((to.atMs - from.atMs) * to.cores));

/** `shares` gains the busy share of all cores for each second. */
export function watchCpu() {
  const shares = [];
  let last = ticks();
  const timer = setInterval(() => {
    const now = ticks();
    shares.push(busy(last, now));
    last = now;
  }, 1000);
  return { shares, close: () => clearInterval(timer) };
}

/** Waits, for a few seconds at most, until new browsers have stopped working. */
export async function calm() {
  for (let tries = 0; tries < 12; tries++) {
    const before = ticks();
    await sleep(500);
    if (busy(before, ticks()) < 0.25) return;
  }
}
