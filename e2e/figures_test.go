package e2e

import (
	"fmt"
	"testing"

	"github.com/peeredge/peeredge/internal/stats"
)

func TestASeedsDownloadIsNotPlayedAndComesOffTheSavings(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"with the key": {"--key", seedKey}, "without": nil} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			streams := broadcast()
			c := serve(t, dashboardAt("/d/"), peeredge(block("peers", "seed_key "+seedKey)), newOrigin(t, streams.ServeHTTP).proxy())
			seed := c.headless("seed", append(flags, c.url+"/title.m3u8")...)
			seed.await(`holding\s+{"segments": 60, "of": 60`)
			r := c.awaitReport(func(r stats.Report) bool { return r.Total.CacheBytes+r.Total.OriginBytes > 60*segmentBytes })
			sent := r.Total.CacheBytes + r.Total.OriginBytes
			equal(t, "played and unplayed", fmt.Sprint(r.Total.PlayedBytes, r.Streams[0].UnplayedBytes), fmt.Sprint(0, sent))
			equal(t, "largest cause", fmt.Sprint(r.Unsaved.Causes[0].Cause, r.Unsaved.Causes[0].Bytes), fmt.Sprint("seed", sent))

			a := newAudience(t, streams)
			a.admit(c.url+"/title.m3u8", 1)
			total := c.awaitReport(func(r stats.Report) bool { return r.Total.PeerBytes > 0 }).Total
			equal(t, "saved before the seed's copy has paid off", total.SavedBytes, 0)
		})
	}
}

func TestTheDashboardKnowsWhereTheWatchPageIs(t *testing.T) {
	t.Parallel()
	c, other := newCaddy(t), freePort(t)
	c.write(c.site(dashboardAt("/d/"), peeredge("prefix /p2p", block("peers", "consent")), "file_server") + "\n" +
		block(fmt.Sprintf("http://video.test:%d", other), "bind 127.0.0.1", peeredge("peers off"), "file_server"))
	c.start()
	contains(t, get(t, c.url+"/d/stats.json").text(), `"proxy":false`, `{"watch":"/p2p/watch?src=","sharing":"consent"}`,
		fmt.Sprintf(`{"watch":"http://video.test:%d/.peeredge/watch?src=","sharing":"off"}`, other))
}
