// The viewer's own choice not to share, which holds for all its pages on a site.

export const DISABLED_KEY = "peeredge.v1.disabled";

/** Follows a disable() in another tab, or in a page that was visited while this one was in the back/forward cache. */
export function followDisable(): void {
  try {
    if (localStorage.getItem(DISABLED_KEY)) window.peeredge?.disable();
  } catch {
    // Without storage, no other page can have said so.
  }
}
