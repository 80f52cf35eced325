// For --verbose: notes stalls and the events of window.peeredge. No figure depends on it.
window.trace = [];
{
  const note = (type) => (event) => trace.push({ ...event, type, atMs: Date.now() });
  for (const type of ["playing", "waiting"]) addEventListener(type, note(type), true);
  addEventListener("DOMContentLoaded", () => {
    for (const type of ["segment", "peers", "state"]) window.peeredge?.on(type, note(type));
  });
}
