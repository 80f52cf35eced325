// Viewers of the edge's own watch page.

export const watchPageOf = (src, prefix = "/.peeredge") => `${prefix}/watch?${new URLSearchParams({ src })}`;

/** Runs in the page. */
function recordViolations() {
  window.violations = [];
  addEventListener("securitypolicyviolation", (event) =>
    violations.push(`${event.violatedDirective} ${event.blockedURI}`),
  );
  Object.defineProperty(window, "video", { get: () => document.querySelector("video") });
}

/** Opens a page of the site. `before` gets the viewer first. The remaining options are those of newViewer(). */
export async function openPage(site, address, { before, ...options } = {}) {
  const viewer = await site.newViewer(options);
  await viewer.page.addInitScript(recordViolations);
  await viewer.page.setViewportSize({ width: 640, height: 560 });
  await before?.(viewer);
  await viewer.page.goto(address);
  return viewer;
}
