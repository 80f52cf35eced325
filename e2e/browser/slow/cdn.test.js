// A cache in front of the edge, which stores tickets with their segments.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFourShare } from "../harness/audience.js";
import { cdnFor } from "../harness/cdn.js";
import { siteFor, statusOf } from "../harness/fixtures.js";
import { SESSION } from "../harness/origin.js";
import { encodedStream } from "../harness/streams.js";

const TICKET_SECONDS = 6;
const SHORT_TICKETS = ["limits {", `ticket_lifetime ${TICKET_SECONDS}s`, "}"];

const expiryMs = (ticket) => Number(Buffer.from(ticket, "base64url").readBigUInt64BE());

/** The tickets with which a viewer has joined. */
async function ticketsOf(viewer) {
  const joined = new Set((await viewer.heard("joined")).map(({ id }) => id));
  return (await viewer.said("join")).filter(({ id }) => joined.has(id)).map(({ ticket }) => ticket);
}

/** Has the CDN store the stream, and waits until the tickets that it stored have expired. */
async function storeUntilExpired(cdn) {
  await encodedStream("ts");
  for (const name of ["index.m3u8", ...Array.from({ length: 30 }, (_, i) => `seg${i}.ts`)]) {
    const reply = await fetch(`${cdn.url}/media/ts/${name}`, { headers: { cookie: "session=member" } });
    assert.equal(reply.status, 200);
    await reply.arrayBuffer();
  }
  await new Promise((expired) => setTimeout(expired, TICKET_SECONDS * 1000));
}

/** The login's cookie goes only to the stream's folder. */
const LOG_IN = `() => (document.cookie = "${SESSION.name}=${SESSION.value}; path=/media/ts/")`;

test("viewers of byte ranges behind a CDN on another host each get a ticket of their own", async (t) => {
  const [www, media] = [await siteFor(t), await siteFor(t, { cors: true })];
  const cdn = await cdnFor(t, media);
  const watch = (settings) => www.watch("ranges", { src: `${cdn.url}/media/ranges/index.m3u8`, ...settings });
  const viewers = await assertFourShare(t, watch, [www.relay, cdn.relay]);
  // A membership rests on the ticket that lasts longest.
  const longest = (tickets) => tickets.sort((a, b) => expiryMs(b) - expiryMs(a))[0];
  const latest = (await Promise.all(viewers.map(ticketsOf))).map(longest);
  assert.equal(new Set(latest).size, 4);
});

test("members share through a CDN whose tickets have expired, and stay in the swarm", async (t) => {
  const site = await siteFor(t, { login: true, peeredge: SHORT_TICKETS });
  const cdn = await cdnFor(t, site, `if ($cookie_session != member) { return 401; }`);
  await storeUntilExpired(cdn);
  assert.equal((await fetch(`${cdn.url}/media/ts/seg0.ts.peeredge-1~~.ts`)).status, 401);
  const watch = (settings) => site.watch("ts", { at: cdn.url, prepare: LOG_IN, ...settings });
  const viewers = await assertFourShare(t, watch, [cdn.relay]);
  for (const viewer of viewers) await viewer.eventually(async () => (await ticketsOf(viewer)).length > 1);
  const all = (await Promise.all(viewers.map(ticketsOf))).flatMap((tickets) => [...new Set(tickets)]);
  assert.equal(new Set(all).size, all.length);
});

test("with authorize_each, peers give nobody a segment that the CDN refuses", async (t) => {
  const site = await siteFor(t, { peeredge: SHORT_TICKETS, peers: ["authorize_each"] });
  // The first ten segments are free. This rule does not match the URL of an exchange.
  const guard = `set $asked "$uri $cookie_session"; if ($asked ~ "/seg[0-9][0-9][.]ts $") { return 403; }`;
  const cdn = await cdnFor(t, site, guard);
  await storeUntilExpired(cdn);
  const watch = (settings) => site.watch("ts", { at: cdn.url, prepare: LOG_IN, ...settings });
  await assertFourShare(t, watch, [cdn.relay]);

  const stranger = await site.watch("ts", { at: cdn.url, paused: true, buffer: 4 });
  await Promise.all([stranger.buffered(), stranger.linked()]);
  assert.equal(await stranger.run(statusOf, "/media/ts/seg20.ts"), 403);
  const head = (path) => fetch(`${cdn.url}/media/ts/${path}`, { method: "HEAD" });
  const ticketOf = ({ headers }) => headers.get("peeredge-ticket");
  const free = ticketOf(await head("seg9.ts"));
  assert.ok(ticketOf(await head(`seg9.ts.peeredge-1~~${free}.ts`)));
  for (const shown of ["", free]) {
    const reply = await head(`seg20.ts.peeredge-1~~${shown}.ts`);
    assert.deepEqual([reply.status, ticketOf(reply)], [204, null]);
  }
});

test("a viewer of the control group behind a CDN reports with a ticket of its own", async (t) => {
  const site = await siteFor(t, { peeredge: SHORT_TICKETS, peers: ["rollout 0%"] });
  const cdn = await cdnFor(t, site);
  await storeUntilExpired(cdn);
  const openedAtMs = Date.now();
  const viewer = await site.watch("ts", { at: cdn.url, buffer: 2 });
  const report = await viewer.page.waitForRequest(
    (request) => request.url().endsWith("/report") && request.postDataJSON().type === "experience",
  );
  const { ticket, control } = report.postDataJSON();
  assert.equal(control, true);
  assert.ok(expiryMs(ticket) > openedAtMs);
});
