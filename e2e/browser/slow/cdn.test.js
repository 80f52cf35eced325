// A cache in front of the edge, which stores tickets with their segments.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFourShare } from "../harness/audience.js";
import { cdnFor } from "../harness/cdn.js";
import { siteFor } from "../harness/fixtures.js";
import { SESSION } from "../harness/origin.js";
import { encodedStream } from "../harness/streams.js";

const SHORT_TICKETS = ["limits {", "ticket_lifetime 6s", "}"];

/** The tickets with which a viewer has joined. */
async function ticketsOf(viewer) {
  const joined = new Set((await viewer.heard("joined")).map(({ id }) => id));
  return (await viewer.said("join")).filter(({ id }) => joined.has(id)).map(({ ticket }) => ticket);
}

test("viewers behind a CDN each get a ticket of their own", async (t) => {
  const site = await siteFor(t);
  const cdn = await cdnFor(t, site);
  const viewers = await assertFourShare(t, (settings) => site.watch("ts", { at: cdn.url, ...settings }), [cdn.relay]);
  const latest = await Promise.all(viewers.map(async (viewer) => (await ticketsOf(viewer)).at(-1)));
  assert.equal(new Set(latest).size, 4);
});

test("members share through a CDN whose tickets have expired, and stay in the swarm", async (t) => {
  const site = await siteFor(t, { login: true, peeredge: SHORT_TICKETS });
  const cdn = await cdnFor(t, site);
  await encodedStream("ts");
  for (const name of ["index.m3u8", ...Array.from({ length: 30 }, (_, i) => `seg${i}.ts`)]) {
    const reply = await fetch(`${cdn.url}/media/ts/${name}`, { headers: { cookie: "session=member" } });
    assert.equal(reply.status, 200);
    await reply.arrayBuffer();
  }
  await new Promise((expired) => setTimeout(expired, 6000));

  // The login's cookie goes only to the stream's folder.
  const session = { ...SESSION };
  const prepare = `() => (document.cookie = "${session.name}=${session.value}; path=/media/ts/")`;
  const watch = (settings) => site.watch("ts", { at: cdn.url, prepare, ...settings });
  const viewers = await assertFourShare(t, watch, [cdn.relay]);
  for (const viewer of viewers) await viewer.eventually(async () => (await ticketsOf(viewer)).length > 1);
  const all = (await Promise.all(viewers.map(ticketsOf))).flatMap((tickets) => [...new Set(tickets)]);
  assert.equal(new Set(all).size, all.length);
});
