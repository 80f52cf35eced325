// What six viewers save on media that stays on a CDN.
import { test } from "node:test";
import { assertSixShare, remoteSiteFor } from "../harness/remote.js";

test("six viewers share an HLS stream that is wholly on a CDN, and the dashboard agrees with the wire", async (t) => {
  const { site, cdn } = await remoteSiteFor(t);
  const { viewers, offload } = await assertSixShare(t, { site, cdn }, "ts", { src: `${cdn.url}/media/ts/index.m3u8` });

  const agrees = async () => {
    const { total } = await (await fetch(`${site.url}/d/stats.json`)).json();
    const counted = (total.cdnBytes + total.cdnCopyBytes) / cdn.relay.sent.allBytes;
    return counted > 0.98 && counted <= 1 && Math.abs(total.offload - offload) < 0.02;
  };
  await viewers[0].eventually(agrees);
});
