// The command line of the browser benchmarks.
import { parseArgs } from "node:util";

const COMMON = { verbose: { type: "boolean", short: "v" }, help: { type: "boolean", short: "h" } };

/** Returns what `check` makes of the command line. On an error or --help, it prints the usage and ends the process. */
export function readFlags(usage, options, check) {
  try {
    const { values } = parseArgs({ options: { ...options, ...COMMON } });
    if (!values.help) return { ...values, ...check(values) };
    console.log(usage);
    process.exit(0);
  } catch (error) {
    console.error(`${error.message}\n${usage}`);
    process.exit(2);
  }
}

export function numberIn(flag, text, least, most) {
  const number = Number(text);
  if (number >= least && number <= most) return number;
  throw new Error(`--${flag} "${text}": want a number from ${least} to ${most}`);
}

export function namesIn(flag, text, table) {
  const names = text.split(",");
  const unknown = names.find((name) => !Object.hasOwn(table, name));
  if (unknown !== undefined) throw new Error(`--${flag} "${unknown}": want one of ${Object.keys(table).join(", ")}`);
  return names;
}
