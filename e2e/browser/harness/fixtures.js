// What the tests set up again and again.
import assert from "node:assert/strict";
import { after } from "node:test";
import { startSite } from "./site.js";
import { launchChromium } from "./viewer.js";

const browser = await launchChromium();
after(() => browser.close());

export async function siteFor(t, options) {
  const site = await startSite(browser, options);
  t.after(() => site.close());
  return site;
}

/** A viewer that has buffered far ahead and paused, so that it holds what later viewers need. */
export async function seeder(site, stream, settings) {
  const viewer = await site.watch(stream, { buffer: 60, paused: true, ...settings });
  await viewer.buffered();
  await viewer.until(() => peeredge.stats().state === "connected");
  return viewer;
}

/** Two linked viewers whose players are paused with full buffers, so that a test's own requests are not urgent. */
export async function idlePair(site, { holder: holderSettings, viewer: viewerSettings } = {}) {
  const holder = await site.watch("ts", { paused: true, ...holderSettings });
  const viewer = await site.watch("ts", { paused: true, ...viewerSettings });
  for (const each of [holder, viewer]) await Promise.all([each.buffered(), each.linked()]);
  // Counting down, so that no viewer has fetched the segment ahead.
  let number = 79;
  return {
    holder,
    viewer,
    /** The path of a segment that the holder has, and that the viewer has heard of but never asked for. */
    async heldSegment() {
      const path = `/media/ts/seg${number--}.ts`;
      await holder.run((path) => fetch(path).then((reply) => reply.blob()), path);
      await viewer.heardOf(path);
      return path;
    },
  };
}

/**
 * Repeats a trial until it says that it took the route under test. On a busy machine the script may rightly give up
 * on a peer and use the edge, so a trial asserts what must hold on either route.
 */
export async function untilTaken(trial, trials = 20) {
  for (let left = trials; left > 0; left--) if (await trial()) return;
  assert.fail("no trial took the route under test");
}

/** Runs in the page: the status of a request. */
export const statusOf = async (path) => (await fetch(path)).status;

/** The number in a segment's name. */
export const numberOf = ({ path }) => Number(path.match(/(\d+)\.\w+$/)[1]);

export async function assertShared(...viewers) {
  for (const viewer of viewers) {
    await viewer.until(() => peeredge.stats().peerBytes > 0);
    await viewer.gotFromPeers();
    await viewer.playFor(2);
    await viewer.assertFaithful();
  }
}
