// Builds web/dist and web/dashboard/dist. With --check it writes nothing, and fails if the committed bundles are stale or too large.
import { createHash } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";

const LOADER_BUDGET_BYTES = 4500;
/** The loader grows by up to this much as the edge serves it: see web/site.go. */
const LOADER_SETTINGS_BYTES = 18;
const NATIVE_BUDGET_BYTES = 25_000;
const ENGINE_BUDGET_GZIPPED_BYTES = 25_000;
const WATCH_BUDGET_BYTES = 12_000;
const DASHBOARD_BUDGET_BYTES = 50_000;

async function bundle(entry, constants = {}) {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL(entry, import.meta.url))],
    define: Object.fromEntries(Object.entries(constants).map(([name, value]) => [name, JSON.stringify(value)])),
    bundle: true,
    minify: true,
    format: "iife",
    target: "es2020",
    write: false,
  });
  return outputFiles[0].text;
}

const versionOf = (text) => createHash("sha256").update(text).digest("hex").slice(0, 8);

// Each bundle names the other, so the loader's version is taken before either name is filled in.
const LOADER_VERSION = versionOf(await bundle("page/loader.ts", { LOADER_VERSION: "", ENGINE_VERSION: "" }));
const engine = await bundle("page/engine.ts", { LOADER_VERSION });
const loader = await bundle("page/loader.ts", { LOADER_VERSION, ENGINE_VERSION: versionOf(engine) });

const plain = (name, text, budget) => ({ name, text, bytes: Buffer.byteLength(text), budget, unit: "bytes" });

const bundles = [
  plain("dist/client.js", loader, LOADER_BUDGET_BYTES - LOADER_SETTINGS_BYTES),
  plain("dist/native.js", await bundle("page/native.ts", { LOADER_VERSION }), NATIVE_BUDGET_BYTES),
  {
    name: "dist/engine.js",
    text: engine,
    bytes: gzipSync(engine, { level: 9 }).length,
    budget: ENGINE_BUDGET_GZIPPED_BYTES,
    unit: "bytes gzipped",
  },
  plain("dist/watch.js", await bundle("../watch/main.ts"), WATCH_BUDGET_BYTES),
  plain("dist/watch.css", await bundle("../watch/style.css"), WATCH_BUDGET_BYTES),
  plain("dashboard/dist/dashboard.js", await bundle("../dashboard/src/main.ts"), DASHBOARD_BUDGET_BYTES),
  plain("dashboard/dist/dashboard.css", await bundle("../dashboard/src/style.css"), DASHBOARD_BUDGET_BYTES),
];

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

for (const { name, text, bytes, budget, unit } of bundles) {
  const file = new URL(`../${name}`, import.meta.url);
  console.log(`web/${name}: ${bytes} of ${budget} ${unit}`);
  if (bytes >= budget) fail(`web/${name} is over its budget`);
  if (!process.argv.includes("--check")) await writeFile(file, text);
  else if (text !== (await readFile(file, "utf8").catch(() => ""))) fail(`web/${name} is stale: run npm run build`);
}
