// The dashboard's table of streams, as an operator uses it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteWithDashboard } from "./harness/dashboard.js";
import { failsFrom, streamRoutes } from "./harness/faults.js";

test("the table sorts and searches, the focus follows its row, and the chosen stream is in view and in the URL", async (t) => {
  const folders = Array.from({ length: 12 }, (_, i) => `title-${i + 1}`);
  const routes = Object.assign({}, ...folders.map((folder) => streamRoutes(folder, failsFrom(20))));
  const site = await siteWithDashboard(t, { routes, peeredge: ["prefetch off"] });
  const get = async (folder, ...files) => {
    for (const file of files) await (await fetch(`${site.url}/${folder}/${file}`)).arrayBuffer();
  };
  // The higher its number, the more of a title is played.
  for (const [i, folder] of folders.entries()) await get(folder, "index.m3u8", ...Array(i + 1).fill("seg0.ts"));
  const operator = await site.operator({ width: 1280, height: 500 });
  const shown = operator.page;
  const rowsAre = (numbers) =>
    operator.until(
      (numbers) =>
        `${[...document.querySelectorAll("#rows [data-stream]")].map((row) => row.dataset.stream.match(/title-(\d+)/)[1])}` ===
        numbers,
      numbers,
    );
  const button = (n) => shown.getByRole("button", { name: new RegExp(`title-${n}/`) });
  const hasFocus = (n) => button(n).evaluate((element) => element === document.activeElement);
  const panelIsInView = (n) =>
    operator.until((n) => {
      const title = document.getElementById("stream-title");
      const box = title?.getBoundingClientRect();
      return title?.textContent.includes(`title-${n}/`) && box.top >= 0 && box.bottom < innerHeight;
    }, n);
  const fail = (n) => get(`title-${n}`, "seg20.ts", "seg21.ts", "seg22.ts");
  await rowsAre("12,11,10,9,8,7,6,5");

  await button(5).focus();
  await fail(1);
  await rowsAre("1,12,11,10,9,8,7,6,5");
  assert.ok(await hasFocus(5), "the focus left a row that moved down");
  await fail(5);
  await rowsAre("5,1,12,11,10,9,8,7");
  assert.ok(await hasFocus(5), "the focus left a row that moved up");
  await shown.locator("#viewers").getByText("and 1 more stream").waitFor();

  await shown.getByRole("button", { name: "Played" }).click();
  await rowsAre("12,11,10,9,8,7,6,5,1");
  await shown.keyboard.press("Enter");
  await rowsAre("1,2,3,4,5,6,7,8");
  assert.equal(await shown.locator("[aria-sort=ascending]").textContent(), "Played");
  await shown.getByRole("searchbox").pressSequentially("TITLE-1");
  await rowsAre("1,10,11,12");
  await shown.getByRole("searchbox").fill("origin fails");
  await rowsAre("1,5");
  await shown.getByRole("searchbox").fill("");

  await button(2).click();
  await panelIsInView(2);
  await shown.getByText("Hour", { exact: true }).click();
  assert.match(shown.url(), /\?stream=[^&]*title-2%2Findex.m3u8&range=hour$/);
  await shown.goto(shown.url().replace("title-2", "title-3"));
  await panelIsInView(3);
  await shown.locator("#viewers").getByRole("link").click();
  await panelIsInView(5);
  await shown.locator("#diagnosis").getByText("3 server errors").waitFor();
  assert.deepEqual([...operator.exceptions, ...operator.logs], []);
});
