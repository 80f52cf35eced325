// One viewer: a page in a browser context of its own, which shares no cache, cookie or storage with another.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { mediaAt } from "./origin.js";

/** Only a failing test waits this long. */
export const PATIENCE_MS = 90_000;

const BLOCK_BYTES = 64 << 10;

export const sha256 = (bytes, encoding) => createHash("sha256").update(bytes).digest(encoding);

export function launchChromium() {
  if (!process.env.PEEREDGE_ISOLATED) throw new Error("run this through e2e/browser/isolate.js, as the npm scripts do");
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const installed = names.flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? installed.find(existsSync);
  if (!executablePath) throw new Error("Chromium is missing: install it, or set CHROMIUM to its path");
  return chromium.launch({ executablePath, args: ["--disable-gpu"] });
}

/** The id that docs/protocol.md gives these bytes. */
function segmentId(bytes) {
  const parts = [Buffer.alloc(8)];
  parts[0].writeBigUInt64BE(BigInt(bytes.length));
  for (let at = 0; at < bytes.length; at += BLOCK_BYTES) parts.push(sha256(bytes.subarray(at, at + BLOCK_BYTES)));
  return sha256(Buffer.concat(parts)).subarray(0, 16).toString("base64url");
}

export class Viewer {
  requests = [];
  sockets = [];
  exceptions = [];
  logs = [];

  constructor(page) {
    this.page = page;
    page.setDefaultTimeout(PATIENCE_MS);
    page.on("request", (request) => {
      this.requests.push({ method: request.method(), path: new URL(request.url()).pathname, ...request.headers() });
    });
    page.on("websocket", (socket) => this.sockets.push(socket.url()));
    page.on("pageerror", (error) => this.exceptions.push(error.stack));
    page.on("console", (message) => this.logs.push(message.text()));
  }

  run(script, argument) {
    return this.page.evaluate(script, argument);
  }

  /** Waits for a condition in the page. It polls by hand, because Playwright's own wait needs eval under a CSP. */
  async until(condition, argument) {
    const deadlineMs = performance.now() + PATIENCE_MS;
    while (!(await this.run(condition, argument))) {
      const hopeless = this.exceptions.length > 0 || performance.now() > deadlineMs;
      if (hopeless) assert.fail(`never true: ${condition}\n${await this.describe()}`);
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  }

  stats() {
    return this.run(() => peeredge.stats());
  }

  async playFor(seconds) {
    await this.until(() => video.played.length > 0);
    await this.until((end) => video.currentTime >= end, seconds + (await this.run(() => video.currentTime)));
  }

  linked() {
    return this.until(() => peeredge.stats().peers > 0);
  }

  /** Waits until a paused player has filled its buffer, and so asks for nothing more. */
  buffered() {
    return this.until(() => video.buffered.length && video.buffered.end(0) >= Number(settings.buffer) - 0.5);
  }

  /** Makes each upload "lie" or "stall" once it has sent this many bytes. */
  misbehave(fault, honestBytes = 150_000) {
    return this.run((settings) => void Object.assign(spy, settings), { fault, honestBytes });
  }

  async heardOf(path) {
    await this.until((id) => spy.heardHave.includes(id), segmentId(await mediaAt(path)));
  }

  /** Where the latest reply for this path came from, by the script's own account. */
  async sourceOf(path) {
    await this.until((path) => spy.segments.some(({ url }) => url.endsWith(path)), path);
    return this.run((path) => spy.segments.findLast(({ url }) => url.endsWith(path)).source, path);
  }

  /** Checks every byte that the player was handed against the origin's, and that nothing threw. */
  async assertFaithful() {
    const { segments, errors } = await this.run(() => record);
    assert.deepEqual([...errors, ...this.exceptions], []);
    assert.ok(segments.length > 0, "the player got no segment");
    for (const { path, range, digest } of segments) {
      assert.equal(digest, sha256(await mediaAt(path, range), "hex"), `${path} ${range ?? ""}`);
    }
  }

  async describe() {
    const state = await this.run(() => ({
      stats: window.peeredge?.stats(),
      time: window.video?.currentTime,
      errors: window.record?.errors,
      segments: window.spy?.segments.map(({ url, source }) => `${url.split("/").pop()} ${source}`).join(", "),
    }));
    return JSON.stringify({ ...state, exceptions: this.exceptions, logs: this.logs.slice(-10) }, undefined, 2);
  }

  close() {
    return this.page.context().close();
  }
}
