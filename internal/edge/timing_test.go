package edge

import (
	"fmt"
	"math"
	"net/http"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
)

// originOf returns the figures of the one stream that has a name.
func (s *site) originOf() stats.Origin {
	s.Helper()
	for _, st := range s.report("").Streams {
		if st.Name != "" {
			return st.Origin
		}
	}
	s.Fatal("there is no stream")
	return stats.Origin{}
}

func TestAnOriginsDelayAndSpeedAreMeasuredAgainstTheBitrate(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(slow(time.Second, stream([]byte("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n"))))
		s.get("/v/a.m3u8")
		s.serve(slow(time.Second, func(w http.ResponseWriter, r *http.Request) {
			body := segmentAt(r.URL.Path)
			w.Write(body[:1000])
			time.Sleep(3 * time.Second)
			w.Write(body[1000:])
		}))
		for range 2 {
			s.get("/v/0.ts").ok(segmentAt("/v/0.ts"))
		}
		want := stats.Origin{Requests: 2, DelayMs: 1000, TimedSegments: 1, BitsPerSecond: 8 * sampleBytes / 4, Bitrate: 8 * sampleBytes / 2, Speed: 0.5}
		got := s.originOf()
		got.BitsPerSecond, got.Bitrate = math.Round(got.BitsPerSecond), math.Round(got.Bitrate)
		s.wantText("the origin", got, fmt.Sprint(want))
	})
}

func TestFetchesSideBySideShareTheirTimeAsFarAsOneViewerMakesThem(t *testing.T) {
	for together, speed := range map[int]float64{1: 0.5, 3: 1.5, 20: 0.5 * (1 + prefetch.DefaultSegments)} {
		run(t, options{}, func(s *site) {
			list := "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"
			for i := range together {
				list += fmt.Sprintf("#EXTINF:1,\n%d.ts\n", i)
			}
			s.serve(slow(2*time.Second, stream([]byte(list+"#EXT-X-ENDLIST\n"))))
			s.get("/v/a.m3u8")
			var replies []func() *response
			for i := range together {
				replies = append(replies, s.start(fmt.Sprintf("/v/%d.ts", i)))
			}
			for _, wait := range replies {
				wait()
			}
			s.wantText("speed", fmt.Sprintf("%.2f", s.originOf().Speed), fmt.Sprintf("%.2f", speed))
		})
	}
}

func TestEachWayThatAnOriginFailsIsCountedUnderItsStream(t *testing.T) {
	for name, tc := range map[string]struct {
		origin http.HandlerFunc
		count  func(stats.Origin) int64
	}{
		"500":         {answer(http.StatusInternalServerError, nil), func(o stats.Origin) int64 { return o.Failed }},
		"429":         {answer(http.StatusTooManyRequests, nil), func(o stats.Origin) int64 { return o.Failed }},
		"404":         {answer(http.StatusNotFound, nil), func(o stats.Origin) int64 { return o.Missing }},
		"unreachable": {unreachable, func(o stats.Origin) int64 { return o.Unanswered }},
		"silent":      {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, func(o stats.Origin) int64 { return o.Unanswered }},
		"cut": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", fmt.Sprint(sampleBytes))
			w.Write(segmentAt(r.URL.Path)[:5000])
			panic(http.ErrAbortHandler)
		}, func(o stats.Origin) int64 { return o.Cut }},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, options{}, func(s *site) {
				s.serve(stream(playlist("%d.ts", 0, 9, false)))
				s.get("/v/a.m3u8")
				s.serve(tc.origin)
				s.get("/v/0.ts")
				if o := s.originOf(); tc.count(o) == 0 || tc.count(o) != o.Errors || o.Errors != o.Requests-1 || o.TimedSegments != 0 {
					s.Errorf("got %+v", o)
				}
			})
		})
	}
}

func TestARefusalOrAMadeUpNameIsNoErrorOfTheOrigin(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(stream(playlist("%d.ts", 0, 9, false)))
		s.get("/v/a.m3u8")
		s.get("/v/0.ts")
		s.serve(answer(http.StatusForbidden, nil))
		s.get("/v/1.ts")
		s.serve(answer(http.StatusNotFound, nil))
		s.get("/v/made-up.ts")
		s.get("/v/made-up.m3u8")
		streams := s.report("").Streams
		s.wantText("streams and errors", fmt.Sprint(len(streams), streams[0].Origin.Errors), "1 0")
	})
}

func TestBytesCountUnderTheirViewersBrowserAndOnlyAServedViewerHasVisited(t *testing.T) {
	identify := func(r *http.Request) stats.Viewer { return stats.Viewer{UserAgent: r.UserAgent(), Scope: 3} }
	run(t, options{Config: Config{Identify: identify}}, func(s *site) {
		const firefox, refused = "Mozilla/5.0 Firefox/140.0", "Mozilla/5.0 Chrome/140.0"
		s.serve(stream(playlist("%d.ts", 0, 9, false)))
		s.get("/v/a.m3u8", "User-Agent: "+firefox)
		s.get("/v/0.ts", "User-Agent: "+firefox)
		s.get("/v/0.ts", "User-Agent: VLC/3.0")
		s.serve(answer(http.StatusForbidden, nil))
		s.get("/v/1.ts", "User-Agent: "+refused)

		r, got := s.report(""), ""
		for _, c := range append(r.Browsers, r.Scopes...) {
			got += fmt.Sprintf("%s %d, ", c.Name, c.PlayedBytes/sampleBytes)
		}
		s.wantText("segments", got, "firefox 1, app 1, 3 2, ")
		visited := func(userAgent string) string {
			return s.edge.Stats.Visited(stats.Viewer{UserAgent: userAgent}, time.Now()).Name()
		}
		s.wantText("visits", []string{visited(firefox), visited(refused)}, fmt.Sprint([]string{r.Streams[0].Name, ""}))
	})
}
