package edge

import (
	"crypto/sha256"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/segstore"
	"github.com/peeredge/peeredge/tracker"
)

// paths answers each path in its own way, and any other with segmentAt.
func paths(handlers map[string]http.HandlerFunc, otherHeader ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if handle := handlers[r.URL.Path]; handle != nil {
			handle(w, r)
		} else {
			file(segmentAt(r.URL.Path), otherHeader...)(w, r)
		}
	}
}

func hls(lines ...string) http.HandlerFunc {
	return file([]byte("#EXTM3U\n#EXT-X-TARGETDURATION:4\n" + strings.Join(lines, "\n") + "\n"))
}

// enter returns what the ticket on a reply stands for.
func (s *site) enter(target string, header ...string) tracker.Grant {
	s.Helper()
	if s.get(target, header...).header.Get(wire.TicketHeader) == "" {
		s.Fatalf("%s %q: no ticket", target, header)
	}
	return s.grant()
}

// ask returns "miss", "pending" or "found". A range is an offset and a length.
func (s *site) ask(g tracker.Grant, uri string, listed ...int64) (string, tracker.Segment) {
	listed = append(listed, 0, 0)
	got, ok := s.edge.sharer.Describe(g, uri, listed[0], listed[1])
	synctest.Wait()
	switch {
	case !ok:
		return "miss", got
	case got.Pending:
		return "pending", got
	}
	return "found", got
}

// wantAnswers asks once for each word, and returns the last description.
func (s *site) wantAnswers(g tracker.Grant, words, uri string, listed ...int64) (last tracker.Segment) {
	s.Helper()
	for i, want := range strings.Fields(words) {
		var got string
		if got, last = s.ask(g, uri, listed...); got != want {
			s.Fatalf("%s %v: answer %d of %q is %s", uri, listed, i+1, words, got)
		}
	}
	return last
}

func (s *site) wantBytes(got tracker.Segment, body []byte) {
	s.Helper()
	var want []share.Digest
	for block := range slices.Chunk(body, segstore.BlockSize) {
		want = append(want, sha256.Sum256(block))
	}
	if got.Size != int64(len(body)) || !slices.Equal(got.Digests, want) {
		s.Fatalf("%s: %d bytes at %d are described as other bytes than the %d wanted", got.File, got.Size, got.Offset, len(body))
	}
}

func filesAfter(s tracker.Segment) string {
	var files []string
	for ok := s.Next != nil; ok; {
		if s, ok = s.Next(); ok {
			files = append(files, s.File)
		}
	}
	return strings.Join(files, " ")
}

func TestADescriptionPlacesItsSegment(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{
			"/a.m3u8":    hls(`#EXT-X-MAP:URI="init.mp4"`, "#EXT-X-MEDIA-SEQUENCE:7", "#EXTINF:4,", "a7.ts", "#EXTINF:3,", "a8.ts"),
			"/main.m3u8": file([]byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1048576\na.m3u8\n")),
		}))
		s.get("/a.m3u8")
		g := s.enter("/a8.ts")
		got := s.wantAnswers(g, "found", "/a8.ts")
		if got.File != "a8.ts" || got.Start != 4*time.Second || got.Duration != 3*time.Second || got.Index != 8 ||
			!got.Live || got.Window != 7*time.Second || got.Part || got.Total != 0 || got.Quality != math.Log2(8*70_000/3.0) {
			s.Errorf("got %+v", got)
		}
		s.get("/main.m3u8")
		if got = s.wantAnswers(g, "pending found", "/init.mp4"); got.Duration != 0 || got.Quality != 20 || filesAfter(got) != "" {
			s.Errorf("the init section: got %+v", got)
		}
	})
}

func TestFileHoldsNoViewersToken(t *testing.T) {
	for name, c := range map[string]struct {
		Config
		format, asked, want string
		live                bool
	}{
		"an escaped name":   {format: "é %d.ts?v=1", asked: "%%C3%%A9%%20%d.ts?v=1&CMCD=sid%%3Dann", want: "%%C3%%A9%%20%d.ts?v=1"},
		"ignore_query":      {Config: Config{IgnoreQuery: []string{"t"}}, format: "%d.ts?t=bob&v=1", asked: "%d.ts?t=ann&v=1", want: "%d.ts?v=1"},
		"origin_auth":       {Config: Config{OriginAuth: []string{"t"}}, format: "%d.ts?t=bob", asked: "%d.ts?t=ann", want: "%d.ts"},
		"in the name":       {Config: Config{IgnorePath: []*regexp.Regexp{regexp.MustCompile(`_w\d+`)}}, format: "s_w1_%d.ts", asked: "s_w2_%d.ts"},
		"in the folder":     {Config: Config{IgnorePath: []*regexp.Regexp{regexp.MustCompile(`_w\d+`)}}, format: "s_w1/%d.ts", asked: "s_w2/%d.ts", want: "%d.ts"},
		"signed one by one": {format: "%[1]d.ts?sig=%[1]d", asked: "%[1]d.ts?sig=%[1]d", live: true},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{Config: c.Config}, func(s *site) {
				s.serve(stream(playlist(c.format, 0, 3, c.live)))
				s.get("/a.m3u8")
				s.get("/" + fmt.Sprintf(c.asked, 1))
				uri := "/" + fmt.Sprintf(c.asked, 0)
				got := s.wantAnswers(s.enter(uri), "found", uri)
				next, found := got.Next()
				for i, file := range []string{got.File, next.File} {
					if want := fmt.Sprintf(c.want, i); !found || c.want == "" && file != "" || c.want != "" && file != want {
						s.Errorf("segment %d: found %t as %q, want the form %q", i, found, file, c.want)
					}
				}
			})
		})
	}
}

func TestNextStaysWithinTheTicketAndFetchesNothing(t *testing.T) {
	list := hls("#EXTINF:4,", "0.ts", "#EXTINF:4,", "1.ts", "#EXTINF:4,", "2.ts", "#EXTINF:4,", "paid/3.ts", "#EXTINF:4,", "4.ts", "#EXT-X-ENDLIST")
	for single, want := range map[bool]string{false: "1.ts 2.ts", true: ""} {
		runSwarm(t, options{Config: Config{Swarm: &Swarm{AuthorizeEach: single}}}, func(s *site) {
			s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": list}))
			for _, target := range []string{"/a.m3u8", "/2.ts", "/paid/3.ts", "/4.ts"} {
				s.get(target)
			}
			got := s.wantAnswers(s.enter("/0.ts"), "found", "/0.ts")
			s.fetched()
			if files := filesAfter(got); files != "" {
				s.Errorf("%q follow, though 1.ts is not stored", files)
			}
			s.wantPaths("")
			s.get("/1.ts")
			if files := filesAfter(got); files != want {
				s.Errorf("%q follow, want %q", files, want)
			}
		})
	}
}

func TestOnlyAWantedSegmentDrivesPrefetch(t *testing.T) {
	runSwarm(t, prefetching, func(s *site) {
		s.serve(renditions())
		s.get("/a.m3u8")
		g := s.enter("/a0.ts")
		s.fetched()
		used, _ := s.cache.Prefetched()
		got := s.wantAnswers(g, "found", "/a1.ts")
		s.wantPaths("")
		got.Wanted()
		s.wantPaths("a2.ts")
		if now, _ := s.cache.Prefetched(); now != used+got.Size {
			s.Errorf("%d prefetched bytes count as used, want %d", now, used+got.Size)
		}
	})
}

func TestALookupFillsAListedSegmentOnceAndWithoutCredentials(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(slow(time.Second, stream(playlist("%d.ts", 0, 3, true), "Cache-Control: max-age=10")))
		s.get("/a.m3u8")
		g := s.enter("/0.ts", "Cookie: ann", "Cmcd-Object: d=4000", "Range: bytes=0-")
		s.fetched()
		s.wantAnswers(g, "pending pending", "/1.ts")
		viewer := s.start("/1.ts")
		if h := s.wantFetches(1)[0].Header; h.Get("Cookie")+h.Get("Cmcd-Object")+h.Get("Range") != "" {
			s.Errorf("fetched with %v", h)
		}
		viewer().ok(segmentAt("/1.ts")).says("collapsed")
		synctest.Wait()
		s.wantBytes(s.wantAnswers(g, "found", "/1.ts"), segmentAt("/1.ts"))
		s.wantAnswers(g, "miss", "/3.ts")

		time.Sleep(10 * time.Second)
		s.wantAnswers(g, "pending", "/1.ts")
		time.Sleep(2 * time.Second)
		s.wantAnswers(g, "found", "/1.ts")
		s.wantPaths("1.ts")
		if used, wasted := s.cache.Prefetched(); used+wasted != 0 {
			s.Errorf("%d bytes count as prefetched", used+wasted)
		}
	})
}

func TestWhatCannotBeSharedIsNotPendingTwice(t *testing.T) {
	body := segmentAt("/1.ts")
	for name, origin := range map[string]http.HandlerFunc{
		"private":     file(body, "Cache-Control: private"),
		"no lifetime": file(body, "Cache-Control: max-age=0"),
		"varying":     file(body, "Vary: Accept-Language"),
		"a key":       file(body[:rules.KeyBytes]),
		"forbidden":   answer(http.StatusForbidden, nil),
		"missing":     answer(http.StatusNotFound, nil, "Cache-Control: max-age=60"),
		"unreachable": unreachable,
		"cut":         inHalves(body, true, cut),
	} {
		t.Run(name, func(t *testing.T) {
			for _, viewerFirst := range []bool{false, true} {
				runSwarm(t, options{}, func(s *site) {
					live := name != "no lifetime" // a live segment is given one
					s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": file(playlist("%d.ts", 0, 3, live)), "/1.ts": origin}))
					s.get("/a.m3u8")
					g := s.enter("/0.ts")
					if viewerFirst {
						s.get("/1.ts", "Cookie: ann")
					} else {
						s.wantAnswers(g, "pending", "/1.ts")
					}
					s.fetched()
					s.wantAnswers(g, "miss miss", "/1.ts")
					s.wantPaths("")
				})
			}
		})
	}
}

func TestALookupStartsNoFillThatNeedsAViewer(t *testing.T) {
	public := stream(playlist("%d.ts", 0, 3, false), "Cache-Control: public, max-age=60")
	for name, c := range map[string]struct {
		Config
		origin http.HandlerFunc
		then   func(s *site)
	}{
		"origin_auth": {Config: Config{OriginAuth: []string{}}, origin: public},
		"a login at the origin": {origin: func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Cookie") == "" {
				w.WriteHeader(http.StatusUnauthorized)
			} else {
				public(w, r)
			}
		}, then: func(s *site) {
			s.get("/2.ts", "Cookie: ann") // one refusal proves nothing
			s.fetched()
		}},
		"one request at a time": {origin: public, then: func(s *site) { s.cache.origins.Streams.Conflict(s.cache.swarms.Scopes.Values()[0].Request.Stream(), 2) }},
		"a reload": {origin: public, then: func(s *site) {
			s.edge.Close()
			s.edge = New(s.cache, s.edge.Config)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{Config: c.Config}, func(s *site) {
				s.serve(slow(time.Second, c.origin))
				s.get("/a.m3u8", "Cookie: ann")
				g := s.enter("/0.ts", "Cookie: ann")
				if s.fetched(); c.then != nil {
					c.then(s)
				}
				s.wantAnswers(g, "miss", "/1.ts")
				s.wantPaths("")
				viewer := s.start("/1.ts", "Cookie: bob")
				s.wantAnswers(g, "pending", "/1.ts")
				viewer()
				synctest.Wait()
				s.wantAnswers(g, "found", "/1.ts")
			})
		})
	}
}

func TestAFillThatHangsIsNotPendingForLong(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": file(playlist("%d.ts", 0, 3, false)), "/1.ts": slow(time.Hour, unreachable)}))
		s.get("/a.m3u8")
		g := s.enter("/0.ts")
		s.wantAnswers(g, "pending", "/1.ts")
		time.Sleep(8 * time.Second)
		s.wantAnswers(g, "miss", "/1.ts")
	})
}

func TestAPartIsDescribedOnceItIsListedAsComplete(t *testing.T) {
	part := func(n int) string { return fmt.Sprintf(`#EXT-X-PART:DURATION=1,URI="p%d.m4s"`, n) }
	hint := func(n int) string { return fmt.Sprintf(`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="p%d.m4s"`, n) }
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": hls("#EXTINF:4,", "s0.m4s", part(0), hint(1))}))
		s.get("/a.m3u8")
		g := s.enter("/p0.m4s")
		s.fetched()
		s.wantAnswers(g, "miss", "/p1.m4s")
		s.wantPaths("")
		s.get("/p1.m4s")
		s.wantAnswers(g, "miss", "/p1.m4s")
		if files := filesAfter(s.wantAnswers(g, "found", "/p0.m4s")); files != "" {
			s.Errorf("%q follow before they are complete", files)
		}

		s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": hls("#EXTINF:4,", "s0.m4s", part(0), part(1), hint(2))}))
		time.Sleep(3 * time.Second)
		s.get("/a.m3u8")
		got := s.wantAnswers(g, "found", "/p1.m4s")
		if s.wantBytes(got, segmentAt("/p1.m4s")); !got.Part || got.Duration != time.Second || got.Start != 5*time.Second {
			s.Errorf("got %+v", got)
		}
	})
}

func TestEachTrackHasItsOwnSwarmAndKeysHaveNone(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{
			"/v.m3u8": hls(`#EXT-X-KEY:METHOD=AES-128,URI="key.ts"`, "#EXTINF:4,", "v.ts", "#EXTINF:4,", "key.ts", "#EXT-X-ENDLIST"),
			"/a.m3u8": hls("#EXTINF:4,", "a.aac", "#EXT-X-ENDLIST"),
			"/s.m3u8": hls("#EXTINF:4,", "s.vtt", "#EXT-X-ENDLIST"),
		}))
		segments := []string{"/a.aac", "/s.vtt", "/v.ts"}
		var grants []tracker.Grant
		for _, uri := range segments {
			s.get(uri[:2] + ".m3u8")
			grants = append(grants, s.enter(uri))
		}
		s.get("/key.ts").has(wire.TicketHeader, "")
		s.fetched()
		for i, g := range grants {
			got := s.wantAnswers(g, "found", segments[i])
			if s.wantBytes(got, segmentAt(segments[i])); filesAfter(got) != "" {
				s.Errorf("%q follow %s", filesAfter(got), segments[i])
			}
			s.wantAnswers(g, "miss", segments[(i+1)%len(segments)])
			s.wantAnswers(g, "miss", "/key.ts")
		}
		s.wantPaths("")
	})
}
