// Debian's WebKitGTK, through its WebDriver and on a screen of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort, startProcess } from "./servers.js";
import { installed, PATIENCE_MS } from "./viewer.js";

/** Returns a browser with one tab: `open(url)`, `run(script)` and `close()`. */
export async function launchWebKit() {
  const driverPath = installed("WEBKIT_DRIVER", ["WebKitWebDriver"]);
  const screen = await startProcess("Xvfb", ["-displayfd", "1", "-nolisten", "unix"], { ready: /^\d+\n/m });
  const home = await mkdtemp(join(tmpdir(), "peeredge-webkit-"));
  const port = await freePort();
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    DISPLAY: `:${screen.output().match(/^\d+$/m)[0]}`,
    WEBKIT_GST_ENABLE_HLS_SUPPORT: "1",
    WEBKIT_DISABLE_COMPOSITING_MODE: "1",
  };
  // Its own process group, so that the browser ends with it.
  const driver = spawn(driverPath, [`--port=${port}`], { env, stdio: "ignore", detached: true });
  const kill = () => process.kill(-driver.pid, "SIGKILL");
  process.once("exit", kill);
  const closed = once(driver, "close");
  async function close() {
    process.off("exit", kill);
    kill();
    await Promise.all([closed, screen.close()]);
    await rm(home, { recursive: true, force: true, maxRetries: 5 });
  }

  const address = `http://127.0.0.1:${port}`;
  async function command(path, body) {
    const signal = AbortSignal.timeout(2 * PATIENCE_MS);
    const reply = await fetch(address + path, { method: "POST", body: JSON.stringify(body), signal });
    const { value } = await reply.json();
    if (!reply.ok) throw new Error(`WebKit ${path}: ${value.error}: ${value.message}`);
    return value;
  }

  try {
    // The driver prints nothing when it is ready.
    while (driver.exitCode === null && !(await fetch(`${address}/status`).catch(() => false))) await sleep(50);
    const alwaysMatch = { timeouts: { script: PATIENCE_MS } };
    const session = `/session/${(await command("/session", { capabilities: { alwaysMatch } })).sessionId}`;
    return {
      open: (url) => command(`${session}/url`, { url }),
      run: (script) => command(`${session}/execute/sync`, { script: `return (${script})()`, args: [] }),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
