// A clock that moves only when a test moves it. Node's own mock timers leave performance.now alone.

/** Lets everything that is ready run. */
export const turn = () => new Promise(setImmediate);

export function useClock(t) {
  const timers = new Map();
  let nowMs = 0;
  let lastId = 0;
  t.mock.method(performance, "now", () => nowMs);
  t.mock.method(globalThis, "clearTimeout", (id) => timers.delete(id));
  t.mock.method(globalThis, "setTimeout", (run, ms) => {
    timers.set(++lastId, { run, atMs: nowMs + Math.max(1, ms) });
    return lastId;
  });
  return async function advance(ms) {
    const endMs = nowMs + ms;
    for (;;) {
      await turn();
      const [id, timer] = [...timers].sort(([, a], [, b]) => a.atMs - b.atMs)[0] ?? [];
      if (!timer || timer.atMs > endMs) break;
      timers.delete(id);
      nowMs = timer.atMs;
      timer.run();
    }
    nowMs = endMs;
  };
}
