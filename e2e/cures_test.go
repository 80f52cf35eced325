package e2e

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/stats"
)

// The cures that need a browser are in browser/slow/causes.test.js.
func TestACureRestoresSharing(t *testing.T) {
	t.Parallel()
	const browser = "Mozilla/5.0 "
	for _, tc := range []struct {
		cause         cause.Cause
		agent, cure   string
		broken, cured []string
	}{
		{cause.App, "VLC/3.0.", "`/.peeredge/watch?src=<path>`", []string{peeredge()}, []string{peeredge()}},
		{
			cause.TooLarge, browser, "raise `segment_size` in `limits`. Then purge the stream",
			[]string{peeredge(block("limits", "segment_size 64KiB"))},
			[]string{peeredge(block("limits", "segment_size 1MiB"))},
		},
		{
			cause.NoTicket, browser, "put no part of the URL into a header",
			[]string{"request_header X-File {file}", peeredge("safe_headers X-File")},
			[]string{peeredge()},
		},
		{cause.PeersOff, browser, "Remove `peers off`", []string{peeredge("peers off")}, []string{peeredge()}},
	} {
		t.Run(tc.cause.String(), func(t *testing.T) {
			t.Parallel()
			streams := broadcast()
			rest := []string{dashboardAt("/d/"), newOrigin(t, streams.ServeHTTP).proxy()}
			c := serve(t, slices.Concat(tc.broken, rest)...)
			for viewer := range 2 {
				c.download("/title.m3u8", "User-Agent: "+tc.agent+strconv.Itoa(viewer))
			}
			contains(t, c.curesFor(tc.cause), tc.cure)

			c.write(c.site(slices.Concat(tc.cured, rest)...))
			c.reload()
			if tc.cause == cause.TooLarge {
				c.purge("--stream", c.url+"/title.m3u8")
			}
			if tc.cause == cause.App {
				// Headless viewers stand in for the browsers that open this page.
				contains(t, visit(t, c.url+"/.peeredge/watch?src=/title.m3u8").status(http.StatusOK).text(), "client.js")
			}
			newAudience(t, streams).admit(c.url+"/title.m3u8", 2)
			c.awaitReport(func(r stats.Report) bool { return r.Total.PeerBytes >= segmentBytes })
		})
	}
}

// download fetches a playlist at the site's root, and all its segments.
func (c *caddy) download(path string, fields ...string) {
	c.t.Helper()
	for line := range strings.Lines(get(c.t, c.url+path, fields...).status(http.StatusOK).text()) {
		if uri := strings.TrimSpace(line); uri != "" && uri[0] != '#' {
			get(c.t, c.url+"/"+strings.TrimPrefix(uri, "/"), fields...).status(http.StatusOK)
		}
	}
}

// curesFor waits for the dashboard to blame this cause. Plain requests load no script, so it may blame that too.
func (c *caddy) curesFor(blamed cause.Cause) string {
	c.t.Helper()
	isBlamed := func(a stats.Advice) bool { return string(a.Kind) == blamed.Kind() }
	r := c.awaitReport(func(r stats.Report) bool {
		costs := slices.ContainsFunc(r.Unsaved.Causes, func(each stats.CauseReport) bool { return each.Cause == blamed.String() })
		return costs && (slices.ContainsFunc(r.Advice, isBlamed) || blamed == cause.PeersOff)
	})
	if blamed == cause.PeersOff {
		equal(c.t, "advice against the operator's choice", len(r.Advice), 0)
		return strings.Join(blamed.Cures(), " ")
	}
	return strings.Join(r.Advice[slices.IndexFunc(r.Advice, isBlamed)].Cures, " ")
}
