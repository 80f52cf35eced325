// The commands in docs/getting-started.md, from its second step on. e2e/demo tests the first.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdir, mkdtemp, readFile, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { CADDY, startProcess } from "../harness/servers.js";
import { REPOSITORY } from "../harness/streams.js";
import { launchChromium, Viewer } from "../harness/viewer.js";

const RECORD = "ffmpeg -v error -f lavfi -i testsrc2=size=320x180:rate=10 -f lavfi -i sine -t 120 -preset ultrafast";

test("the guide for newcomers leads to two windows that share a video", async (t) => {
  const guide = await readFile(join(REPOSITORY, "docs", "getting-started.md"), "utf8");
  const [, cut, serve, ask, replies] = [...guide.matchAll(/```\w+\n(.*?)```/gs)].map((match) => match[1]);
  const [site, dashboard] = [...guide.matchAll(/<(http:.*?)>/g)].map((match) => match[1]);
  const cwd = await mkdtemp(join(tmpdir(), "peeredge-"));
  t.after(() => rm(cwd, { recursive: true, force: true }));
  await mkdir(join(cwd, "bin"));
  await symlink(CADDY, join(cwd, "bin", "caddy"));
  const shell = async (commands) => (await promisify(execFile)("sh", ["-ec", commands], { cwd })).stdout;

  await shell(`${RECORD} my-video.mp4`);
  assert.match(await shell(cut), /^index\.m3u8$.*^index29\.ts$/ms);
  const caddy = await startProcess("sh", ["-ec", `exec ${serve}`], {
    cwd,
    env: { ...process.env, XDG_DATA_HOME: cwd, XDG_CONFIG_HOME: cwd },
    ready: /Streams in \.cache\/site.*localhost:8080\/\.peeredge\/watch\?src=\/film\/index\.m3u8/s,
  });
  t.after(() => caddy.close());
  assert.equal((await shell(ask)).replaceAll("\r", ""), replies);

  const browser = await launchChromium();
  t.after(() => browser.close());
  const open = async (address) => {
    const viewer = new Viewer(await (await browser.newContext()).newPage());
    await viewer.page.goto(address);
    return viewer;
  };
  const first = await open(site);
  await first.until(() => document.querySelector("video").currentTime >= 10);
  const second = await open(site);
  await second.page.getByText(/^From peers(?!0\.0)\d/).waitFor();
  await first.page.getByText(/^Sent to peers(?!0\.0)\d/).waitFor();
  for (const viewer of [first, second]) await viewer.page.getByText("Sharing with 1 other viewer").waitFor();
  const operator = await open(dashboard);
  await operator.until(async () => (await (await fetch("stats.json")).json()).offload > 0);
});
