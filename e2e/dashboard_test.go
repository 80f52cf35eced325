package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/redistest"
	"github.com/peeredge/peeredge/internal/stats"
)

func dashboardAt(path string, lines ...string) string {
	return block("handle_path "+path+"*", block("peeredge_dashboard", lines...))
}

func (c *caddy) report() (r stats.Report) {
	c.t.Helper()
	check(c.t, json.Unmarshal(get(c.t, c.url+"/d/stats.json").status(http.StatusOK).body, &r))
	return r
}

// awaitReport is for bytes, which are counted just after the viewer has them.
func (c *caddy) awaitReport(done func(stats.Report) bool) stats.Report {
	c.t.Helper()
	for ctx := bounded(c.t); ; time.Sleep(20 * time.Millisecond) {
		r := c.report()
		if done(r) {
			return r
		} else if ctx.Err() != nil {
			r.Steps = nil
			c.t.Fatalf("the report stays at %+v", r)
		}
	}
}

func played(bytes int) func(stats.Report) bool {
	return func(r stats.Report) bool { return r.Total.PlayedBytes == int64(bytes) }
}

func (c *caddy) interrupt() {
	check(c.t, c.process.Signal(os.Interrupt))
	<-c.exited
	c.process = nil
}

func TestDashboardCountsOutlastAReloadAndARestart(t *testing.T) {
	t.Parallel()
	f := film("a", "/film")
	o, size := newOrigin(t, f.ServeHTTP), len(f["/film/seg0.ts"])
	c := newCaddy(t)
	c.write(c.site(dashboardAt("/d/"), peeredge("prefetch off"), o.proxy()))
	c.succeed("validate", "--config", c.config)
	if _, err := os.Stat(filepath.Join(c.dir, "data", "caddy", "peeredge-stats")); !os.IsNotExist(err) {
		t.Fatalf("validate made the history's folder: %v", err)
	}
	c.start()
	get(t, c.url+"/film/index.m3u8?token=hunter2")
	for range 4 {
		get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"])
	}
	equal(t, "byte hit ratio", c.awaitReport(played(4 * size)).Streams[0].ByteHitRatio, 0.75)

	c.write(c.site(dashboardAt("/d/", "price_per_gb 0.02 eur", "name north"), peeredge("prefetch off", "memory 64MiB"), o.proxy()))
	c.reload()
	r := c.report()
	equal(t, "bytes since the start", r.SinceStart.PlayedBytes, int64(4*size))
	equal(t, "options", fmt.Sprint(r.Price, r.Edges[0].Name), "{0.02 EUR}north")
	csv := get(t, c.url+"/d/streams.csv?range=month").has("Content-Type", "text/csv; charset=utf-8").text()
	contains(t, csv, "/film/index.m3u8,0,0.0000,0.7500,")
	contains(t, get(t, c.url+"/d/edges.csv").text(), "edge,viewers,offload,", "north,0,0.0000,0.7500,")
	contains(t, get(t, c.url+"/d/history.csv?range=month").text(), "time,offload,", "T00:00:00Z,0.0000,0.7500,")

	c.interrupt()
	c.start()
	r = c.report()
	equal(t, "bytes since the start", r.SinceStart.PlayedBytes, 0)
	equal(t, "bytes of the hour", r.Streams[0].PlayedBytes, int64(4*size))
	equal(t, "stream", r.Streams[0].Name, loopback(c.port)+"/film/index.m3u8")
}

func TestWithRedisAnyDashboardShowsTheWholeSite(t *testing.T) {
	t.Parallel()
	f := film("a", "/film")
	o, size, redis := newOrigin(t, f.ServeHTTP), len(f["/film/seg0.ts"]), redistest.Start(t)
	edge := func(site string, lines ...string) *caddy {
		c := serve(t, append(lines, peeredge("redis "+redis.URL(), "site "+site), o.proxy())...)
		get(t, c.url+"/film/index.m3u8")
		ticket := get(t, c.url+"/film/seg0.ts").ticket()
		connect(t, c.url+"/.peeredge/ws").join(ticket)
		return c
	}
	edge("another")
	edge("video")
	r := edge("video", dashboardAt("/d/")).awaitReport(func(r stats.Report) bool { return played(2*size)(r) && r.Viewers == 2 })
	equal(t, "edges and Redis", fmt.Sprint(len(r.Edges), r.Redis), "2up")
}

func TestDashboardFromJSONWithoutAStrippedPrefix(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	c.writeJSON(fmt.Sprintf(`{"admin": {"disabled": true}, "apps": {"http": {"servers": {"s": {"listen": [%q],
		"routes": [{"handle": [{"handler": "peeredge_dashboard", "price_per_gb": 0.5}]}]}}}}}`, loopback(c.port)))
	c.start()
	c.awaitLog("the dashboard will stay empty")
	equal(t, "price", c.report().Price, stats.Price{PerGB: 0.5, Currency: "USD"})
	contains(t, get(t, c.url+"/any/where/").text(), `<script src="dashboard.js"`)
}

func TestWrongDashboardOptionsAreNamed(t *testing.T) {
	t.Parallel()
	c := newCaddy(t)
	for option, want := range map[string]string{
		"price_per_gb $0.05":   `price_per_gb "$0.05": want a price such as 0.05`,
		"price_per_gb NaN":     "price_per_gb NaN: want a price",
		"price_per_gb 1 euros": `currency "euros": want a code of three letters`,
		"price 1":              `unknown option "price": want price_per_gb or name`,
	} {
		c.write(c.site(dashboardAt("/d/", option)))
		contains(t, c.fail("validate", "--config", c.config), want)
	}
}

func TestAccessLogsCanNameTheOutcomeKindAndStream(t *testing.T) {
	t.Parallel()
	f := film("a", "/film")
	c := serve(t, "log", "log_append cache {http.peeredge.cache}", "log_append kind {http.peeredge.kind}", "log_append stream {http.peeredge.stream}",
		peeredge("prefetch off"), newOrigin(t, f.ServeHTTP).proxy())
	stream := loopback(c.port) + "/film/index.m3u8"
	get(t, c.url+"/film/index.m3u8")
	contains(t, c.awaitLog(`"kind":"manifest"`), `"cache":"miss"`)
	warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"])
	hit := c.awaitLog(`"cache":"hit"`)
	contains(t, hit, `"kind":"segment"`)
	contains(t, hit, `"stream":"`+stream+`"`)
}

func TestNoTokenTicketOrAddressIsShownOrKept(t *testing.T) {
	t.Parallel()
	const address, token = "203.0.113.77", "hunter2"
	f, redis := film("a", "/film"), redistest.Start(t)
	o := newOrigin(t, f.ServeHTTP)
	c := newCaddy(t)
	c.write(c.site(dashboardAt("/d/"), peeredge("prefetch off", "redis "+redis.URL()), o.proxy()))
	c.start()
	get(t, c.url+"/film/index.m3u8?token="+token, "X-Forwarded-For: "+address)
	get(t, c.url+"/film/seg0.ts?token="+token, "X-Forwarded-For: "+address)
	get(t, c.url+"/film/index.m3u8")
	ticket := get(t, c.url+"/film/seg0.ts").ticket()
	connect(t, c.url+"/.peeredge/ws").join(ticket)
	get(t, c.url+"/.peeredge/client.js", "Referer: http://"+address+"/watch?token="+token)
	r := c.awaitReport(func(r stats.Report) bool { return r.Viewers == 1 && len(r.Advice) > 0 })
	equal(t, "advice", r.Advice[0].Kind, stats.NoHTTPS)

	texts := map[string]string{}
	for _, name := range []string{"stats.json", "streams.csv", "edges.csv", "history.csv"} {
		texts[name] = get(t, c.url+"/d/"+name).status(http.StatusOK).text()
	}
	db := redis.Client()
	eventually(t, "the figures to be in Redis", func() bool {
		for _, key := range db.Keys(t.Context(), "peeredge:v1:stats:edge:*").Val() {
			texts["Redis"] = db.Get(t.Context(), key).Val()
		}
		return strings.Contains(texts["Redis"], "/film/")
	})
	c.interrupt()
	saved, err := os.ReadFile(filepath.Join(c.dir, "data", "caddy", "peeredge-stats", "history.json"))
	check(t, err)
	texts["history.json"] = string(saved)
	for name, text := range texts {
		// The site's own name is the only place for loopback.
		text = strings.ReplaceAll(text, loopback(c.port), "")
		for _, secret := range []string{address, token, ticket, "127.0.0.1"} {
			if strings.Contains(text, secret) {
				t.Errorf("%s holds %q", name, secret)
			}
		}
	}
}
