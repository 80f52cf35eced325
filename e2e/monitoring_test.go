package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const monitoring = "../examples/monitoring"

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "promtool", args...)
	cmd.Dir, cmd.Stdin = monitoring, strings.NewReader(input)
	if text, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", strings.Join(args, " "), err, text)
	}
}

var ownMetric = regexp.MustCompile(`(?m)^(# \w+ )?caddy_peeredge_.*\n`)

// metrics returns peeredge's lines of a scrape.
func (c *caddy) metrics() string {
	c.t.Helper()
	return strings.Join(ownMetric.FindAllString(get(c.t, "http://"+c.admin+"/metrics").status(http.StatusOK).text(), -1), "")
}

func (c *caddy) awaitMetrics(samples ...string) {
	c.t.Helper()
	for _, sample := range samples {
		eventually(c.t, sample, func() bool { return strings.Contains(c.metrics(), "caddy_peeredge_"+sample+"\n") })
	}
}

// reportPlayback says what a page would of ten seconds of /film, with one stall.
func reportPlayback(t *testing.T, c *caddy, control bool) {
	t.Helper()
	report := fmt.Sprintf(`{"type":"experience","ticket":%q,"control":%t,"startupMs":400,"playedMs":10000,"stalledMs":500,"stalls":1,"height":720}`,
		get(t, c.url+"/film/seg0.ts").ticket(), control)
	send(t, request(t, http.MethodPost, c.url+"/.peeredge/report", report)).status(http.StatusNoContent)
}

func TestMetricsCountWhatHappenedAndOutlastAReload(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := proxy(t, newOrigin(t, f.ServeHTTP), "memory 1MiB", "prefetch off", block("peers", "rollout 50%"))
	get(t, c.url+"/film/index.m3u8")
	ticket := get(t, c.url+"/film/seg0.ts").ticket()
	storedFile(t, c.cacheDir(), f["/film/seg0.ts"])
	connect(t, c.url+"/.peeredge/ws").join(ticket)
	reportPlayback(t, c, true)
	c.reload()

	c.awaitMetrics(`requests_total{outcome="miss"} 2`, `requests_total{outcome="hit"} 1`,
		`segment_bytes_total{source="origin"} 100000`, `segment_bytes_total{source="cache"} 100000`, `segment_bytes_total{source="peers"} 0`,
		`cache_limit_bytes{tier="memory"} 1.048576e+06`, `viewers 1`, `swarms 1`, `advice{kind="token"} 0`,
		`played_seconds_total{group="control"} 10`, `played_seconds_total{group="peers"} 0`, `stalled_seconds_total{group="control"} 0.5`,
		`stalls_total{group="control"} 1`, `picture_line_seconds_total{group="control"} 7200`, `startup_seconds_sum{group="control"} 0.4`,
		`startup_seconds_bucket{group="control",le="0.3"} 0`, `startup_seconds_bucket{group="control",le="0.5"} 1`)
	lacks(t, c.metrics(), "redis_up")
}

func TestMetricsTellOfAFailingOriginAndAViewerWhoCannotStart(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := proxy(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".ts") {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		f.ServeHTTP(w, r)
	}), "prefetch off", block("peers", "scope 10.0.0.0/8", "scope 127.0.0.0/8"))
	get(t, c.url+"/film/index.m3u8")
	for i := range 3 {
		get(t, fmt.Sprintf("%s/film/seg%d.ts", c.url, i)).status(http.StatusInternalServerError)
	}
	c.awaitMetrics(`origin_requests_total 4`, `origin_errors_total{reason="failed"} 3`, `origin_delay_seconds_count 1`,
		`troubled_streams{cause="origin",symptom="origin-errors"} 1`, `stuck_viewers 0`, `scope_played_bytes_total{scope="2"} 0`)

	const report = `{"type":"experience","ticket":"","playedMs":0,"stalledMs":0,"stalls":0,"height":0,"stuck":"starting"}`
	send(t, request(t, http.MethodPost, c.url+"/.peeredge/report", report)).status(http.StatusNoContent)
	c.awaitMetrics(`stuck_viewers 1`, `playback_failures_total{reason="starting"} 1`,
		`troubled_streams{cause="origin",symptom="stuck"} 1`, `troubled_streams{cause="origin",symptom="origin-errors"} 0`)
}

func TestMetricsPassPromtoolAreDocumentedAndDoNotGrowWithStreams(t *testing.T) {
	t.Parallel()
	var folders []string
	for i := range 20 {
		folders = append(folders, "/film"+strconv.Itoa(i))
	}
	c := proxy(t, newOrigin(t, film("", folders...).ServeHTTP), "redis redis://"+loopback(freePort(t)))
	c.awaitMetrics("redis_up 0")
	idle := c.metrics()
	for i, folder := range folders {
		site := fmt.Sprintf("http://site%d.example:%d", i, c.port)
		get(t, site+folder+"/index.m3u8").status(http.StatusOK)
		connect(t, site+"/.peeredge/ws").join(get(t, site+folder+"/seg0.ts").ticket())
	}
	c.awaitMetrics("viewers 20")
	equal(t, "lines", strings.Count(c.metrics(), "\n"), strings.Count(idle, "\n"))
	promtool(t, c.metrics(), "check", "metrics")

	page := manual(t)["../docs/monitoring.md"]
	for _, match := range regexp.MustCompile(`# TYPE caddy_peeredge_(\w+)`).FindAllStringSubmatch(idle, -1) {
		contains(t, page, "`"+match[1]+"`")
	}
}

func TestTheAlertsFireOnFaultsAlone(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "config", "prometheus.yml")
	promtool(t, "", "test", "rules", "alerts_test.yml")
	f := readFiles(t, monitoring)
	for _, match := range regexp.MustCompile(`alert: (\w+)`).FindAllSubmatch(f["/alerts.yml"], -1) {
		contains(t, string(f["/alerts_test.yml"]), "alertname: "+string(match[1])+"\n")
	}
}

func TestTheManualsPlaceholdersReachTheAccessLog(t *testing.T) {
	t.Parallel()
	f, c := film("", "/film"), newCaddy(t)
	appends := regexp.MustCompile(`(?m)^\s*log_append .*$`).FindAllString(manual(t)["../docs/monitoring.md"], -1)
	c.write(c.site(block("log", "output file access.log"), strings.Join(appends, "\n"), peeredge("prefetch off"), newOrigin(t, f.ServeHTTP).proxy()))
	c.start()
	get(t, c.url+"/film/index.m3u8?token=secret")
	warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"])
	get(t, c.url+"/page.html")

	type entry struct {
		Request             struct{ URI string }
		Cache, Kind, Stream string
	}
	stream := loopback(c.port) + "/film/index.m3u8"
	for _, want := range [][4]string{
		{"/film/index.m3u8?token=secret", "miss", "manifest", stream},
		{"/film/seg0.ts", "miss", "segment", stream},
		{"/film/seg0.ts", "hit", "segment", stream},
		{"/page.html"},
	} {
		eventually(t, fmt.Sprint(want, " in the access log"), func() bool {
			text, _ := os.ReadFile(c.dir + "/access.log")
			return slices.ContainsFunc(strings.Split(string(text), "\n"), func(line string) bool {
				var e entry
				return json.Unmarshal([]byte(line), &e) == nil && want == [4]string{e.Request.URI, e.Cache, e.Kind, e.Stream}
			})
		})
	}
}
