package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestAPlaylistStartsThePrefetchAndItsBytesAreCountedAcrossAReload(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, "metrics /metrics", peeredge(block("prefetch", "segments 2", "concurrency 4", "bytes 8MiB")), o.proxy())
	get(t, c.url+"/film/index.m3u8")
	o.await("/film/seg1.ts")
	get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"])
	o.wantAsked("/film/seg0.ts", 1)

	c.reload()
	used := fmt.Sprintf(`caddy_peeredge_prefetch_bytes_total{outcome="used"} %d`+"\n", segmentBytes)
	eventually(t, used, func() bool { return strings.Contains(get(t, c.url+"/metrics").text(), used) })
}

func TestWhatEarlierHandlersKnowOfAViewerKeepsRepliesApart(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]struct{ before, placeholder string }{
		"vars": {"vars who {header.User-Agent}", "{vars.who}"},
		"map":  {block("map {header.User-Agent} {who}", "a a", "b b"), "{who}"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Content-Type", "video/mp4")
				_, _ = w.Write(noise(r.Header.Get("X-Who"), 999))
			})
			c := serve(t, config.before, peeredge(), block(o.proxy(), "header_up X-Who "+config.placeholder))
			for _, path := range []string{"/a.mp4", "/watch/7"} {
				for _, who := range []string{"a", "b", "a"} {
					warm(t, c.url+path, noise(who, 999), "User-Agent: "+who)
				}
			}
		})
	}
}
