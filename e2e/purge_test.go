package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

func (c *caddy) purge(args ...string) (printed string) {
	c.t.Helper()
	return c.succeed(append([]string{"peeredge", "purge", "--address", c.admin}, args...)...)
}

func (c *caddy) postPurge(body string) reply {
	c.t.Helper()
	return send(c.t, request(c.t, http.MethodPost, "http://"+c.admin+"/peeredge/purge", body, "Content-Type: application/json"))
}

func TestAPurgeRemovesWhatItNamesFromBothTiers(t *testing.T) {
	t.Parallel()
	f := film("", "/show/low", "/show/high", "/showreel")
	delete(f, "/page.html")
	f["/show/main.m3u8"] = []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/index.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhigh/index.m3u8\n")
	f["/show/trailer.mp4"] = noise("trailer", segmentBytes)
	for name, tc := range map[string]struct {
		flag, target string
		// gone are the prefixes of what must be removed.
		gone []string
	}{
		"url":    {"", "/show/low/seg1.ts", []string{"/show/low/seg1.ts"}},
		"prefix": {"--prefix", "/show/", []string{"/show/"}},
		"stream": {"--stream", "/show/main.m3u8", []string{"/show/main.m3u8", "/show/low/", "/show/high/"}},
	} {
		for _, way := range []string{"command", "API and a restart"} {
			t.Run(name+" by "+way, func(t *testing.T) {
				t.Parallel()
				c := proxy(t, newOrigin(t, f.ServeHTTP), "prefetch off")
				otherSite, gone := fmt.Sprintf("http://other.test:%d", c.port), map[string]bool{}
				for path, body := range f {
					warm(t, c.url+path, body)
					storedFile(t, c.cacheDir(), body)
					if slices.ContainsFunc(tc.gone, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
						gone[path] = true
					}
				}

				if way == "command" {
					warm(t, otherSite+"/show/low/seg1.ts", f["/show/low/seg1.ts"])
					equal(t, "output", c.purge(strings.Fields(tc.flag+" "+c.url+tc.target)...), fmt.Sprintf("purged: %d\n", len(gone)))
					get(t, otherSite+"/show/low/seg1.ts").hit()
				} else {
					c.postPurge(fmt.Sprintf(`{%q: %q}`, name, c.url+tc.target)).is(fmt.Appendf(nil, "{\"purged\":%d}\n", len(gone)))
					c.kill()
					c.start()
				}
				for path, body := range f {
					if got := get(t, c.url+path).is(body); gone[path] {
						got.miss()
					} else if strings.HasSuffix(path, ".ts") {
						got.hit()
					}
				}
			})
		}
	}
}

// replaceable serves the first files until replace is called, and then the second.
func replaceable(t *testing.T, first, second http.HandlerFunc) (o *origin, replace func()) {
	var replaced atomic.Bool
	return newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if replaced.Load() {
			second(w, r)
		} else {
			first(w, r)
		}
	}), func() { replaced.Store(true) }
}

func TestAPurgeFindsEveryCopyOfAViewersURL(t *testing.T) {
	t.Parallel()
	const name = "/día 1/film.mp4"
	old, fresh := files{name: noise("old", 20*mebibyte)}, files{name: noise("fresh", 20*mebibyte)}
	o, replace := replaceable(t, old.ServeHTTP, fresh.ServeHTTP)
	c := serve(t, block("handle_path /watch/*", peeredge("ignore_query token"), o.proxy()))
	url := c.url + "/watch/d%C3%ADa%201/film.mp4"
	want := func(f files) {
		for _, from := range []string{"Origin: http://a.test", "Origin: http://b.test"} {
			for _, start := range []int{0, 17 * mebibyte} {
				get(t, url+"?token=1", from, byteRange(start, start+1000)).is(f[name][start : start+1000])
			}
		}
	}

	want(old)
	replace()
	// The address comes from the config, and the URL is as a person types it.
	c.succeed("peeredge", "purge", "--config", c.config, c.url+"/watch"+name+"?token=2")
	want(fresh)
}

func TestAPurgeOvertakesAFill(t *testing.T) {
	t.Parallel()
	const path = "/film/seg0.ts"
	old, fresh, rest := film("old", "/film"), film("fresh", "/film"), make(gate)
	o, replace := replaceable(t, old.pausing(path, rest), fresh.ServeHTTP)
	c := proxy(t, o)

	early := open(t, c.url+path).Body
	replace()
	c.purge(c.url + path)
	warm(t, c.url+path, fresh[path])
	close(rest)
	readExactly(t, early, old[path])
	get(t, c.url+path).is(fresh[path])
}

func TestAPurgeWithdrawsASegmentFromPeers(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := proxy(t, newOrigin(t, f.ServeHTTP))
	p, _ := enter(t, c.url, "/film", f)

	equal(t, "lookup before", p.lookUp("/film/seg0.ts").Type, "found")
	c.purge(c.url + "/film/seg0.ts")
	equal(t, "lookup after", p.lookUp("/film/seg0.ts").Type, "miss")
}

func TestAWrongPurgeSaysWhatItWants(t *testing.T) {
	t.Parallel()
	c := serve(t, peeredge())
	equal(t, "nothing stored", c.purge(c.url+"/absent.ts"), "purged: 0\n")
	for args, want := range map[string]string{
		"":                                  "want one: a URL",
		"/film/seg0.ts":                     "want a URL as viewers see it",
		"--prefix --stream " + c.url:        "prefix stream",
		"--prefix " + c.url + "/film?a=1":   "without a query",
		"--stream " + c.url + "/other.m3u8": "purge by prefix",
	} {
		contains(t, c.fail(strings.Fields("peeredge purge --address "+c.admin+" "+args)...), want)
	}
	for body, want := range map[string]string{
		`purge`:         "want JSON",
		`{"path": "/"}`: "unknown field",
		`{}`:            "exactly one",
		`{"url": "http://a.test/a", "prefix": "http://a.test/"}`: "exactly one",
	} {
		contains(t, c.postPurge(body).status(http.StatusBadRequest).text(), want)
	}
	get(t, "http://"+c.admin+"/peeredge/purge").status(http.StatusMethodNotAllowed).has("Allow", http.MethodPost)

	c.write(c.site("respond 204"))
	c.reload()
	contains(t, c.fail("peeredge", "purge", "--address", c.admin, c.url+"/a.ts"), "no peeredge directive")
	c.kill()
	contains(t, c.fail("peeredge", "purge", "--address", c.admin, c.url+"/a.ts"), c.admin, "refused")
}
