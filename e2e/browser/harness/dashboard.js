// A site with a dashboard, and an operator who looks at it.
import { siteFor } from "./fixtures.js";

/** The operator comes by an entrance of its own, so that the site's relay counts only what viewers are sent. */
export async function siteWithDashboard(t, { dashboard = "", ...options } = {}) {
  const backend = (upstream) =>
    `handle_path /ops/video/* {\npeeredge_dashboard {\n${dashboard}\n}\n}\nreverse_proxy ${upstream}`;
  const site = await siteFor(t, { backend, ...options });
  const url = `${await site.entranceFrom("127.0.0.9")}/ops/video/`;
  return {
    ...site,
    report: async (query = "") => (await fetch(`${url}stats.json${query}`)).json(),
    async operator(viewport = { width: 1280, height: 900 }) {
      const operator = await site.newViewer({ spy: false });
      await operator.page.setViewportSize(viewport);
      await operator.page.goto(url);
      return operator;
    },
  };
}
