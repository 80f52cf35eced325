package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func TestInspectAndSwarmGiveTheEdgesOwnCause(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ field, cause, cure string }{
		{"Cache-Control: private", "private", "`header_down -Cache-Control`"},
		{"Vary: User-Agent", "varies", "`header_down -Vary`"},
		{"Cache-Control: max-age=0", "no-lifetime", "`ttl 24h`"},
	} {
		t.Run(tc.cause, func(t *testing.T) {
			t.Parallel()
			f := film("", "/film")
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				if name, value, _ := strings.Cut(tc.field, ": "); strings.HasSuffix(r.URL.Path, ".ts") {
					w.Header().Set(name, value)
				}
				f.ServeHTTP(w, r)
			})
			c := proxy(t, o)
			stream := c.url + "/film/index.m3u8"
			contains(t, c.succeed("peeredge", "inspect", o.URL+"/film/index.m3u8"), tc.cure)
			contains(t, c.succeed("peeredge", "inspect", stream), "not shared between peers", tc.cure)
			// A segment without a lifetime has a ticket, so the rehearsal begins.
			run := c.fail
			if tc.cause == "no-lifetime" {
				run = c.succeed
			}
			contains(t, run("peeredge", "swarm", "--viewers=2", "--duration=1s", "--bind=127.0.0.1", stream), tc.cure)
		})
	}
}

func TestProxyIsAdvisedInFlagsThatCure(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private")
		f.ServeHTTP(w, r)
	})
	broken, cured, port := newCaddy(t), newCaddy(t), strconv.Itoa(freePort(t))
	broken.startProxy("--to", o.URL, "--dashboard", port)
	for _, path := range []string{"index.m3u8", "seg0.ts", "seg0.ts"} {
		get(t, broken.url+"/film/"+path).status(http.StatusOK)
	}
	dashboard := "http://localhost:" + port
	eventually(t, "the second copy to count as private", func() bool {
		metrics := get(t, dashboard+"/metrics").text()
		return regexp.MustCompile(`unsaved_bytes{cause="private",group="media"} [1-9]`).MatchString(metrics)
	})
	flag := found(t, "`(--header-down [^`]+)`", get(t, dashboard+"/stats.json").text())
	cured.startProxy(append(strings.Fields(flag), "--to", o.URL)...)
	wantSharing(t, cured, f)
}
