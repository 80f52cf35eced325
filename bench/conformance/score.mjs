// Reads the suite's raw results on standard input, and prints its own verdict on each test that a proxy can take.
import { json } from "node:stream/consumers";
import { determineTestResult, testLookup } from "http-cache-tests/lib/display.mjs";
import suites from "http-cache-tests/tests/index.mjs";

const results = await json(process.stdin);

// The suite exports its verdicts only as symbols: a pass, and a yes to a check.
const passed = (id) => ["✅", "Y"].includes(determineTestResult(suites, id, results)[2]);

function reason(id) {
  const blocker = testLookup(suites, id).depends_on?.find((other) => !passed(other));
  return blocker ? `needs ${blocker}: ${reason(blocker)}` : (results[id]?.join(": ") ?? "not run");
}

const verdicts = suites
  .flatMap((suite) => suite.tests)
  .filter((test) => !test.browser_only)
  .map(({ id, name, kind = "required" }) => ({ id, name, kind, failure: passed(id) ? "" : reason(id) }));

console.log(JSON.stringify(verdicts));
