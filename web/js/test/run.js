// Runs the unit tests. The oldest supported Node reads no TypeScript, so each test is bundled with what it imports.
import { spawnSync } from "node:child_process";
import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const here = fileURLToPath(new URL(".", import.meta.url));
const names = (await readdir(here)).filter((name) => name.endsWith(".test.js"));
const outdir = await mkdtemp(join(tmpdir(), "peeredge-unit-"));
try {
  await build({
    entryPoints: names.map((name) => join(here, name)),
    inject: [join(here, "globals.js")],
    outdir,
    outExtension: { ".js": ".mjs" },
    bundle: true,
    platform: "node",
    format: "esm",
    sourcemap: "inline",
  });
  const bundles = names.map((name) => join(outdir, name.replace(/js$/, "mjs")));
  const args = ["--enable-source-maps", "--test", "--test-reporter=spec", ...bundles];
  process.exitCode = spawnSync(process.execPath, args, { stdio: "inherit" }).status ?? 1;
} finally {
  await rm(outdir, { recursive: true, force: true });
}
