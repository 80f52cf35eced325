package edge

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/segstore"
	"github.com/peeredge/peeredge/tracker"
)

// The film's segments are ranges that line up with neither blocks nor slices.
const (
	initBytes  = 700
	rangeBytes = 600_001
	filmRanges = 6
)

var packed = media("film", initBytes+filmRanges*rangeBytes)

func offsetOf(i int) int64 { return int64(initBytes + i*rangeBytes) }

func rangeHeader(offset, length int64) string {
	return fmt.Sprintf("Range: bytes=%d-%d", offset, offset+length-1)
}

// rangeList lists these segments of film.mp4, and then the given lines.
func rangeList(first, end int, more ...string) http.HandlerFunc {
	lines := []string{fmt.Sprintf(`#EXT-X-MAP:URI="film.mp4",BYTERANGE="%d@0"`, initBytes), fmt.Sprint("#EXT-X-MEDIA-SEQUENCE:", first)}
	for i := first; i < end; i++ {
		lines = append(lines, "#EXTINF:4,", fmt.Sprintf("#EXT-X-BYTERANGE:%d@%d", rangeBytes, offsetOf(i)), "film.mp4")
	}
	return hls(append(lines, more...)...)
}

const endList = "#EXT-X-ENDLIST"

func (s *site) serveFilm(list, origin http.HandlerFunc) {
	s.serve(paths(map[string]http.HandlerFunc{"/a.m3u8": list, "/film.mp4": origin}))
}

func (s *site) enterRange(i int) tracker.Grant {
	s.Helper()
	return s.enter("/film.mp4", rangeHeader(offsetOf(i), rangeBytes))
}

// wantRange waits out Pending, and checks the description of segment i against body.
func (s *site) wantRange(g tracker.Grant, i int, body []byte) tracker.Segment {
	s.Helper()
	s.ask(g, "/film.mp4", offsetOf(i), rangeBytes)
	got := s.wantAnswers(g, "found", "/film.mp4", offsetOf(i), rangeBytes)
	if s.wantBytes(got, body[offsetOf(i):offsetOf(i+1)]); got.Offset != offsetOf(i) || got.Total != int64(len(body)) || got.File != "film.mp4" {
		s.Fatalf("segment %d is %q at %d of %d", i, got.File, got.Offset, got.Total)
	}
	return got
}

func TestAListedRangeIsDescribedHoweverItIsStored(t *testing.T) {
	versioned := file(packed, `Etag: "1"`)
	for name, c := range map[string]struct {
		options
		origin http.HandlerFunc
		whole  bool
	}{
		"in slices":          {origin: versioned},
		"in slices on disk":  {options: options{memory: 1000, disk: true}, origin: versioned},
		"whole":              {origin: versioned, whole: true},
		"whole on disk":      {options: options{memory: 1000, disk: true}, origin: versioned, whole: true},
		"without validators": {origin: file(packed)},
		"with Range ignored": {origin: answer(http.StatusOK, packed, "Content-Length: "+httpcache.Decimal(int64(len(packed))))},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, c.options, func(s *site) {
				s.serveFilm(rangeList(0, filmRanges, endList), c.origin)
				if s.get("/a.m3u8"); c.whole {
					s.wantRange(s.enter("/film.mp4"), 0, packed) // as a CDN asks for it
				}
				s.get("/film.mp4", rangeHeader(0, initBytes)) // without validators, the first reply is not stored
				g := s.enter("/film.mp4", rangeHeader(0, initBytes))
				for i := range filmRanges {
					s.wantRange(g, i, packed)
				}
				s.ask(g, "/film.mp4", 0, initBytes)
				s.wantBytes(s.wantAnswers(g, "found", "/film.mp4", 0, initBytes), packed[:initBytes])
				next, _ := s.wantRange(g, 1, packed).Next()
				s.wantBytes(next, packed[offsetOf(2):offsetOf(3)])
			})
		})
	}
}

func TestATicketCoversOnlyTheRangesThatItsRenditionLists(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(paths(map[string]http.HandlerFunc{
			"/a.m3u8": rangeList(0, 2, endList), "/b.m3u8": rangeList(2, 4, endList), "/film.mp4": file(packed, `Etag: "1"`),
		}))
		s.get("/a.m3u8")
		s.get("/b.m3u8")
		b, a := s.enterRange(2), s.enterRange(0)
		if s.wantRange(b, 2, packed); a.Swarm == b.Swarm {
			s.Error("two renditions have one swarm")
		}
		if _, found := s.wantRange(a, 1, packed).Next(); found {
			s.Error("the other rendition's range follows")
		}
		s.fetched()
		unlisted := [][]int64{{offsetOf(4), rangeBytes}, {offsetOf(0), rangeBytes - 1}, {offsetOf(0) + 1, rangeBytes}, {offsetOf(0), 2 * rangeBytes}}
		for _, r := range append(unlisted, []int64{offsetOf(2), rangeBytes}, []int64{offsetOf(1), 0}, []int64{0, 0}, []int64{-1, 5}, []int64{0, -2}) {
			s.wantAnswers(a, "miss", "/film.mp4", r...)
		}
		s.wantPaths("")
		for _, r := range unlisted {
			s.get("/film.mp4", rangeHeader(r[0], r[1])).has(wire.TicketHeader, "")
		}
		s.get("/film.mp4", "Range: bytes=-5").has(wire.TicketHeader, "")
	})
}

func TestAHeadWithThePlayersRangeRenewsItsTicket(t *testing.T) {
	for _, end := range []string{endList, ""} {
		runSwarm(t, options{Config: Config{Swarm: &Swarm{AuthorizeEach: true}}}, func(s *site) {
			s.serveFilm(rangeList(0, 3, end), file(packed, `Etag: "1"`))
			s.get("/a.m3u8")
			s.do(newRequest(http.MethodHead, "/film.mp4")).has(wire.TicketHeader, "")
			for _, i := range []int{0, 1, 1} {
				if got := s.do(newRequest(http.MethodHead, "/film.mp4", rangeHeader(offsetOf(i), rangeBytes))); got.header.Get(wire.TicketHeader) == "" || len(got.body) > 0 {
					s.Fatalf("segment %d: %d bytes with %v", i, len(got.body), got.header)
				}
				s.fetched()
				s.wantRange(s.grant(), i, packed)
				s.wantAnswers(s.grant(), "miss", "/film.mp4", offsetOf(1-i), rangeBytes)
			}
		})
	}
}

func TestAChangedFileNeverHasItsOldDigests(t *testing.T) {
	other := media("other", len(packed))
	for name, c := range map[string]struct {
		etag   string
		change func(s *site)
	}{
		"it expires": {`"2"`, func(*site) { time.Sleep(2 * time.Hour) }},
		"it is purged, and its validator lies": {`"1"`, func(s *site) {
			_, _ = s.cache.PurgeURL(&url.URL{Scheme: "http", Host: "example.com", Path: "/film.mp4"})
			time.Sleep(time.Second)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{disk: true}, func(s *site) {
				s.serveFilm(rangeList(0, 3, endList), file(packed, `Etag: "1"`))
				s.get("/a.m3u8")
				g := s.enterRange(1)
				s.wantRange(g, 1, packed)
				s.serveFilm(rangeList(0, 3, endList), file(other, "Etag: "+c.etag))
				c.change(s)
				s.wantAnswers(g, "pending", "/film.mp4", offsetOf(1), rangeBytes)
				s.wantRange(g, 1, other)
			})
		})
	}
}

func TestAGrowingFileIsDescribedRangeByRange(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		publish := func(first, end int, body []byte, more ...string) {
			time.Sleep(4 * time.Second)
			s.serveFilm(rangeList(first, end, more...), file(body, fmt.Sprintf(`Etag: "%d"`, len(body))))
			s.get("/a.m3u8")
		}
		publish(0, 2, packed[:offsetOf(2)])
		g := s.enterRange(1)
		s.wantRange(g, 1, packed[:offsetOf(2)])
		s.wantAnswers(g, "miss", "/film.mp4", offsetOf(2), rangeBytes)

		publish(1, 3, packed[:offsetOf(3)-1]) // the playlist is ahead of the file
		s.wantAnswers(g, "pending miss", "/film.mp4", offsetOf(2), rangeBytes)

		// The first part starts where its segment will.
		const partBytes = 100_000
		publish(2, 3, packed[:offsetOf(3)+partBytes], fmt.Sprintf(`#EXT-X-PART:DURATION=1,URI="film.mp4",BYTERANGE="%d@%d"`, partBytes, offsetOf(3)),
			fmt.Sprintf(`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="film.mp4",BYTERANGE-START=%d`, offsetOf(3)+partBytes))
		s.enter("/film.mp4", rangeHeader(offsetOf(3), partBytes))
		s.wantAnswers(g, "miss", "/film.mp4", offsetOf(3)+partBytes, 0)
		s.wantBytes(s.wantAnswers(g, "found", "/film.mp4", offsetOf(3), partBytes), packed[offsetOf(3):][:partBytes])
		publish(2, 4, packed[:offsetOf(4)])
		s.wantRange(g, 3, packed[:offsetOf(4)])
		s.enter("/film.mp4", rangeHeader(offsetOf(3), partBytes))
		if !s.wantAnswers(g, "found", "/film.mp4", offsetOf(3), partBytes).Part {
			s.Error("the part is taken for its segment")
		}

		restarted := media("restarted", int(offsetOf(2)))
		publish(0, 2, restarted)
		time.Sleep(time.Second)
		s.wantRange(s.enterRange(0), 1, restarted)
	})
}

func TestAPrivateRangeIsNeitherTicketedNorDescribed(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serveFilm(rangeList(0, filmRanges, endList), func(w http.ResponseWriter, r *http.Request) {
			if wanted, _ := httpcache.ParseRange(r.Header["Range"]); wanted.First >= 2*cachekey.SliceBytes {
				w.Header().Set("Cache-Control", "private")
			}
			file(packed, `Etag: "1"`)(w, r)
		})
		s.get("/a.m3u8")
		g := s.enterRange(0)
		s.wantAnswers(g, "pending miss", "/film.mp4", offsetOf(5), rangeBytes)
		s.get("/film.mp4", rangeHeader(offsetOf(5), rangeBytes)).has(wire.TicketHeader, "")
		s.wantAnswers(g, "miss", "/film.mp4", offsetOf(5), rangeBytes)
	})
}

func TestHashingHasABudget(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.cache.swarms.LimitHashing(rangeBytes/5, rangeBytes)
		s.serveFilm(rangeList(0, 3, endList), file(packed, `Etag: "1"`))
		s.get("/a.m3u8")
		g := s.enterRange(0)
		s.wantAnswers(g, "pending found found", "/film.mp4", offsetOf(0), rangeBytes)
		s.wantAnswers(g, "pending miss", "/film.mp4", offsetOf(1), rangeBytes)
		time.Sleep(6 * time.Second)
		s.wantRange(g, 1, packed)
	})
}

func TestAWantedRangeReadiesTheStoredOnesAfterIt(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serveFilm(rangeList(0, filmRanges, endList), file(packed, `Etag: "1"`))
		s.get("/a.m3u8")
		got := s.wantRange(s.enterRange(1), 1, packed) // its slices hold the next range, and no more
		s.fetched()
		got.Wanted()
		s.wantPaths("")
		if files := filesAfter(got); files != "film.mp4" {
			s.Errorf("%q follow, want one range", files)
		}
	})
}

func TestARangeThatPeersServedCountsForItsSlice(t *testing.T) {
	for served, want := range map[bool]string{false: "fwd=partial", true: "hit"} {
		runSwarm(t, options{}, func(s *site) {
			if err := s.cache.Configure(segstore.Config{MemoryBytes: 5 * cachekey.SliceBytes / 2, Policy: "lru"}); err != nil {
				s.Fatal(err)
			}
			s.serveFilm(rangeList(0, filmRanges, endList), file(packed, `Etag: "1"`))
			s.get("/a.m3u8")
			g := s.enterRange(0)
			s.wantRange(g, 0, packed) // only a described range counts, and this one keeps the head in the store
			s.wantRange(g, 1, packed) // which ends the first slice, and brings the second
			time.Sleep(time.Second)
			if served {
				s.edge.sharer.Served(g, "/film.mp4", offsetOf(1), rangeBytes)
			}
			s.edge.sharer.Served(g, "/film.mp4", offsetOf(0), rangeBytes) // which ends no slice
			s.get("/film.mp4", rangeHeader(2*cachekey.SliceBytes, 9))
			s.get("/film.mp4", rangeHeader(0, 9)).says(want)
		})
	}
}
