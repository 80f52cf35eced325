package e2e

import (
	"net/http"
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
