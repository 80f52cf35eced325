package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/streamtest"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	seedKey = "a-key-for-the-tests"
	session = "session=a-secret"
	// someOffload matches a line of progress.
	someOffload = `offload [1-9]\d\.\d%`
)

// siteWithLogin serves streams to all, but those under /members only with the session.
func siteWithLogin(t *testing.T, streams *streamtest.Origin) *caddy {
	t.Helper()
	c := serve(t, block("@stranger", "path /members/*", "not header Cookie "+session), "respond @stranger 403",
		peeredge(block("peers", "seed_key "+seedKey)), newOrigin(t, streams.ServeHTTP).proxy())
	c.env = []string{"SESSION=" + session, "SEED_KEY=" + seedKey}
	return c
}

func TestSeedSparesTheEdgeALoneViewer(t *testing.T) {
	t.Parallel()
	for _, manifest := range []string{"live.m3u8", "title.mpd"} {
		t.Run(manifest, func(t *testing.T) {
			t.Parallel()
			wantSeeding(t, manifest)
		})
	}
}

func TestHeadlessViewersShowASecondEdgeTheirManifest(t *testing.T) {
	t.Parallel()
	streams := broadcast()
	o := newOrigin(t, streams.ServeHTTP)
	first, second := proxy(t, o), proxy(t, o)
	// The second edge serves all but the manifest, until a viewer has been told that it lacks one.
	var told atomic.Bool
	balancer := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			to := second
			if strings.HasSuffix(r.In.URL.Path, ".m3u8") && !told.Load() {
				to = first
			}
			r.Out.URL.Scheme, r.Out.URL.Host = "http", loopback(to.port)
		},
		ModifyResponse: func(r *http.Response) error {
			told.CompareAndSwap(false, r.Header.Get(wire.MissingHeader) != "")
			return nil
		},
	})
	t.Cleanup(balancer.Close)
	a := newAudience(t, streams)
	a.admit(balancer.URL+"/live.m3u8", 2)
	a.awaitSharing(2, 1)
	equal(t, "told", told.Load(), true)
}

func wantSeeding(t *testing.T, manifest string) {
	streams := broadcast()
	c := siteWithLogin(t, streams)
	seed := c.headless("seed", "--key", "{env.SEED_KEY}", c.url+"/"+manifest)
	seed.await(`connected to the tracker\s+{"links": 200`)
	if strings.HasPrefix(manifest, "title") {
		seed.await(`holding\s+{"segments": 60, "of": 60`)
	}
	a := newAudience(t, streams)
	a.admit(c.url+"/"+manifest, 1)
	a.awaitSharing(1, 0)
	seed.interrupt()
	seed.await(`stopped.*"uploaded_bytes": [1-9]`)
	lacks(t, seed.stderr.String(), seedKey)
}

func TestSeedLogsInAndKeepsToItsStorage(t *testing.T) {
	t.Parallel()
	c := siteWithLogin(t, broadcast())
	seed := c.headless("seed", "--header", "Cookie: {env.SESSION}", "--storage", "1MB", c.url+"/members/title.m3u8")
	equal(t, "bytes held", seed.await(`holding.*"held_bytes": (\d+)`)[1], strconv.Itoa(10*segmentBytes))
	seed.interrupt()
	lacks(t, seed.stderr.String(), session)
}

func TestSwarmShowsProgressAndReportsWhenInterrupted(t *testing.T) {
	t.Parallel()
	c := siteWithLogin(t, broadcast())
	swarm := c.headless("swarm", "--viewers", "4", "--ramp", "1s", "--duration", "59s", "-H", "Cookie: "+session, c.url+"/members/live.mpd")
	swarm.await(`4 viewers, 4 connected, 6 links, ` + someOffload)
	contains(t, swarm.interrupt(), "4 connected, with 6 links", "Offload", "0 segments skipped", "0 never started")
}

func TestSwarmDrivesTheTrackerAlone(t *testing.T) {
	t.Parallel()
	c := siteWithLogin(t, broadcast())
	swarm := c.headless("swarm", "--tracker-only", "--json", "--viewers", "50", "--ramp", "1s", "--duration", "59s", c.url+"/live.m3u8")
	swarm.await(`50 connected, [1-9]\d+ links, \d{4,} messages`)
	var report rehearsal.Report
	check(t, json.Unmarshal([]byte(swarm.interrupt()), &report))
	if report.Connected != 50 || report.Media != nil || report.Received == 0 || report.Fetched == 0 {
		t.Errorf("got\n%s", report)
	}
}

func TestSwarmSaysWhichLimitTurnedItsViewersAway(t *testing.T) {
	t.Parallel()
	c := proxy(t, newOrigin(t, broadcast().ServeHTTP), block("limits", "connections_per_address 5"))
	swarm := c.headless("swarm", "--tracker-only", "--viewers", "8", "--ramp", "0", "--duration", "59s", c.url+"/live.m3u8")
	swarm.await(`5 connected.* troubles`)
	contains(t, swarm.interrupt(), `"address-full": raise connections_per_address`)
}

func TestSeedAndSwarmNameTheCure(t *testing.T) {
	t.Parallel()
	streams := broadcast()
	c, bare := siteWithLogin(t, streams), newOrigin(t, streams.ServeHTTP)
	private := proxy(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private")
		streams.ServeHTTP(w, r)
	}))
	live := c.url + "/live.m3u8"
	for args, want := range map[string]string{
		"seed":                                    "want one: the URL",
		"swarm live.m3u8":                         "want one such as https://",
		"seed " + c.url + "/members/live.m3u8":    "403 Forbidden; give the login",
		"swarm " + c.url + "/members/live.m3u8":   "403 Forbidden; give the login",
		"swarm " + c.url + "/missing.m3u8":        "404 Not Found",
		"seed " + c.url + "/title0.ts":            "give the URL of an .m3u8 or .mpd",
		"seed " + bare.URL + "/live.m3u8":         "do not pass the peeredge directive",
		"swarm " + private.url + "/live.m3u8":     "marked `private` or `no-store`",
		"seed --key wrong " + live:                "give the seed_key",
		"seed --prefix /other " + live:            "give the site's own --prefix",
		"seed --header Cookie:{env.NONE} " + live: "a placeholder is empty",
		"seed --rendition 4320p " + live:          "want all, best, worst",
		"seed --upload fast " + live:              "such as 50Mbit",
		"seed --storage lots " + live:             "such as 256MiB",
		"seed --ports 9-1 " + live:                "such as 50000-50999",
		"swarm --viewers 0 " + live:               "want 1 to 1000",
		"swarm --behind 100 " + live:              "want 1 to 64",
		"swarm --ramp 2m " + live:                 "want less than the duration",
	} {
		contains(t, c.fail(strings.Fields("peeredge "+args+" --bind 127.0.0.1")...), want)
	}
	for _, command := range []string{"seed", "swarm"} {
		if help := c.succeed("peeredge", command, "--help"); !regexp.MustCompile(fmt.Sprintf(`Examples:\s+caddy peeredge %s .*https://`, command)).MatchString(help) {
			t.Errorf("want an example in:\n%s", help)
		}
	}
}
