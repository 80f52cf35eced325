// Runs Node with the given arguments in a network namespace of its own, so that ICE and mDNS reach nothing outside.
// Chromium gathers no candidates on loopback alone, hence the veth pair and the default route.
import { spawnSync } from "node:child_process";

const SETUP = [
  "ip link set lo up",
  "ip link add name viewer0 type veth peer name viewer1",
  "ip addr add 10.77.0.2/24 dev viewer0",
  "ip link set viewer0 up",
  "ip link set viewer1 up",
  "ip route add default via 10.77.0.1 dev viewer0",
].join(" && ");

const flags = process.getuid?.() === 0 ? "-n" : "-rn";
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, PEEREDGE_ISOLATED: "1" };

const probe = spawnSync("unshare", [flags, "sh", "-c", SETUP], { env, encoding: "utf8" });
if (probe.status !== 0) {
  console.error(`Cannot make a network namespace for the browsers: ${probe.error?.message ?? probe.stderr.trim()}
This needs Linux, unshare (util-linux), ip (iproute2), and either root or unprivileged user namespaces.
Ubuntu 24.04 and later allow those after: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
A container needs the capabilities SYS_ADMIN and NET_ADMIN.`);
  process.exit(1);
}

const command = [flags, "sh", "-c", `${SETUP} && exec "$@"`, "sh", process.execPath, ...process.argv.slice(2)];
process.exit(spawnSync("unshare", command, { env, stdio: "inherit" }).status ?? 1);
