package edge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/wire"
)

// labelled adds header lines to each of next's replies, whatever it says itself.
func labelled(next http.HandlerFunc, header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		next(editedWriter{w, func() { setHeader(w, header...) }}, r)
	}
}

type editedWriter struct {
	http.ResponseWriter
	edit func()
}

func (w editedWriter) WriteHeader(status int) {
	w.edit()
	w.ResponseWriter.WriteHeader(status)
}

func TestHeadersThatChangeNoByteEndNoSharing(t *testing.T) {
	for header, shared := range map[string]bool{
		"Vary: Origin, Access-Control-Request-Headers, Access-Control-Request-Method":                   true,
		"Vary: access-control-request-method\nVary: ORIGIN ,,Access-control-request-headers":            true,
		"Vary: Accept-Encoding, Access-Control-Request-Private-Network\nAccess-Control-Allow-Origin: *": true,
		"Vary: Sec-Fetch-Dest, Sec-Fetch-Mode, Sec-Fetch-Site, Accept":                                  true,
		"Vary: Origin, Access-Control-Request-Method, Cookie":                                           false,
		"Vary: Access-Control-Request-Method\nVary: Referer":                                            false,
		"Content-Encoding: identity":                                                                    true,
		"Content-Encoding: Identity, identity\nContent-Encoding: ":                                      true,
		"Content-Encoding: aws-chunked":                                                                 true,
		"Content-Encoding: UTF-8":                                                                       true,
		"Content-Encoding: identity, br":                                                                false,
	} {
		t.Run(header, func(t *testing.T) {
			runSwarm(t, options{}, func(s *site) {
				const page = "Origin: https://www.example.com"
				lines := strings.Split(header, "\n")
				s.serve(paths(map[string]http.HandlerFunc{
					"/v.m3u8": file(playlist("%d.ts", 0, 3, false)), "/a.m3u8": rangeList(0, filmRanges, endList),
					"/film.mp4": labelled(file(packed, `Etag: "1"`), lines...),
				}, lines...))
				s.get("/v.m3u8")
				if !shared {
					s.get("/0.ts", page).ok(segmentAt("/0.ts")).has(wire.TicketHeader, "")
					return
				}
				s.wantBytes(s.wantAnswers(s.enter("/0.ts", page), "pending found", "/1.ts"), segmentAt("/1.ts"))
				s.get("/1.ts", page).ok(segmentAt("/1.ts")).says("hit")
				s.get("/a.m3u8")
				s.wantRange(s.enterRange(0), 3, packed)
			})
		})
	}
}

// growing serves ranges as an origin does that does not know how long the file will be.
func growing(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		next(editedWriter{w, func() {
			if bounds, _, ranged := strings.Cut(w.Header().Get("Content-Range"), "/"); ranged {
				w.Header().Set("Content-Range", bounds+"/*")
			}
		}}, r)
	}
}

func TestRangesOfAFileOfUnknownLengthAreShared(t *testing.T) {
	for name, list := range map[string]http.HandlerFunc{"live": rangeList(0, 4), "ended": rangeList(0, 4, endList)} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{}, func(s *site) {
				s.serveFilm(list, growing(file(packed, `Etag: "1"`)))
				s.get("/a.m3u8")
				g := s.enterRange(1)
				got := s.wantAnswers(g, "pending found", "/film.mp4", offsetOf(2), rangeBytes)
				if s.wantBytes(got, packed[offsetOf(2):offsetOf(3)]); got.Offset != offsetOf(2) || got.Total != offsetOf(3) {
					s.Errorf("described at %d of %d", got.Offset, got.Total)
				}
				s.fetched()
				s.get("/film.mp4", rangeHeader(offsetOf(2), rangeBytes)).want(http.StatusPartialContent, packed[offsetOf(2):offsetOf(3)]).says("hit").
					has("Content-Range", fmt.Sprintf("bytes %d-%d/*", offsetOf(2), offsetOf(3)-1))
				s.wantFetches(0)
			})
		})
	}
}

func TestAViewerWithCookiesSharesRangesOfAFileOfUnknownLength(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serveFilm(rangeList(0, 4), growing(file(packed, `Etag: "1"`)))
		s.get("/a.m3u8")
		s.enterRange(1)
		s.enter("/film.mp4", rangeHeader(offsetOf(1), rangeBytes), "Cookie: s=ann")
	})
}

func TestARangeThatIsNotAllWrittenIsNotShared(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serveFilm(rangeList(0, 3), growing(file(packed[:offsetOf(3)-1])))
		s.get("/a.m3u8")
		s.wantAnswers(s.enterRange(1), "pending miss", "/film.mp4", offsetOf(2), rangeBytes)
	})
}
