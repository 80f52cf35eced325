package edge

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
)

func TestALiveSegmentWithNoTimeIsSharedAndCheckedOnceADuration(t *testing.T) {
	for _, header := range []string{
		"Cache-Control: no-cache", "Cache-Control: max-age=0", "Cache-Control: max-age=0, must-revalidate", "Cache-Control: public, s-maxage=0",
		"Pragma: no-cache", "Expires: 0", "Cache-Control: max-age=1", "Cache-Control: max-age=5\nAge: 5",
	} {
		t.Run(header, func(t *testing.T) {
			runSwarm(t, options{}, func(s *site) {
				lines := append(strings.Split(header, "\n"), `Etag: "1"`)
				s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": hls(`#EXT-X-MAP:URI="init.mp4"`, "#EXTINF:4,", "0.ts", "#EXTINF:4,", "1.ts")}, lines...))
				s.get("/a.m3u8")
				g := s.enter("/0.ts")
				s.wantAnswers(g, "pending found", "/init.mp4")
				s.wantBytes(s.wantAnswers(g, "pending found", "/1.ts"), segmentAt("/1.ts"))
				s.fetched()

				time.Sleep(4 * time.Second)
				s.wantAnswers(g, "found", "/1.ts")
				name, value, _ := strings.Cut(lines[0], ": ")
				s.get("/1.ts").says("hit").has(name, value)
				s.wantFetches(0)

				time.Sleep(time.Second)
				s.wantAnswers(g, "pending found", "/1.ts")
				if check := s.wantFetches(1)[0]; httpcache.First(check.Header, "If-None-Match") != `"1"` {
					s.Errorf("checked with %v", check.Header)
				}
			})
		})
	}
}

func TestPeersGetTheNewBytesOfAReusedLiveName(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		list := file(playlist("%d.ts", 0, 3, true))
		s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": list}, "Cache-Control: no-cache", `Etag: "1"`))
		s.get("/a.m3u8")
		g := s.enter("/0.ts")
		s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": list, "/0.ts": file(segment, "Cache-Control: no-cache", `Etag: "2"`)}))
		time.Sleep(5 * time.Second)
		s.wantBytes(s.wantAnswers(g, "pending found", "/0.ts"), segment)
	})
}

func TestALiveSegmentWithNoTimeStaysFromThoseWhomTheOriginRefuses(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		open := stream(playlist("%d.ts", 0, 3, true), "Cache-Control: no-cache", `Etag: "1"`)
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			cookie := r.Header.Get("Cookie")
			if cookie == "s=banned" || r.URL.Path == "/v/1.ts" && cookie != "s=paid" {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			open(w, r)
		})
		s.get("/v/a.m3u8")
		g := s.enter("/v/0.ts")
		s.get("/v/0.ts", "Cookie: s=banned").want(http.StatusForbidden, nil).has(wire.TicketHeader, "")
		s.get("/v/1.ts", "Cookie: s=paid").ok(segmentAt("/v/1.ts")).has(wire.TicketHeader, "")
		s.get("/v/1.ts").want(http.StatusForbidden, nil)
		s.ask(g, "/v/1.ts")
		s.wantAnswers(g, "miss", "/v/1.ts")
	})
}

func TestALiveManifestGivesNoTimeToATitleBelowIt(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{
			"/a.m3u8": file(playlist("film/%d.ts", 0, 3, true)), "/film/a.m3u8": file(playlist("%d.ts", 0, 3, false)),
		}, "Cache-Control: no-cache", `Etag: "1"`))
		s.get("/film/a.m3u8")
		s.get("/a.m3u8")
		s.get("/film/0.ts")
		s.get("/film/0.ts").says("fwd=stale")
	})
}

func TestNoCacheStillMeansEachRequestElsewhere(t *testing.T) {
	for name, c := range map[string]struct {
		options
		list    []byte
		segment string
	}{
		"on demand":                      {list: playlist("%d.ts", 0, 3, false), segment: "/v/0.ts"},
		"not listed":                     {list: playlist("%d.ts", 0, 3, true), segment: "/v/9.ts"},
		"outside its manifest's folder":  {list: playlist("/paid/%d.ts", 0, 3, true), segment: "/paid/0.ts"},
		"not known to be media":          {list: playlist("%d.dat", 0, 3, true), segment: "/v/0.dat"},
		"where the origin approves each": {options{Config: Config{OriginAuth: []string{}}}, playlist("%d.ts", 0, 3, true), "/v/0.ts"},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, c.options, func(s *site) {
				s.serve(paths(map[string]http.HandlerFunc{"/v/a.m3u8": file(c.list)}, "Cache-Control: no-cache", `Etag: "1"`, "Content-Type: application/octet-stream"))
				s.get("/v/a.m3u8")
				s.get(c.segment)
				s.get(c.segment).ok(segmentAt(c.segment)).says("fwd=stale")
			})
		})
	}
}
