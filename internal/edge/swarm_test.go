package edge

import (
	"crypto/sha256"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker"
)

func withSwarm(t *testing.T, authorizeEach bool, memory int64, test func(s *site)) {
	t.Helper()
	runSwarm(t, options{Config: Config{Swarm: &Swarm{AuthorizeEach: authorizeEach}, Prefetch: true}, memory: memory}, test)
}

func runSwarm(t *testing.T, o options, test func(s *site)) {
	t.Helper()
	peers, err := tracker.New(tracker.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = peers.Close() }()
	o.Swarm = &Swarm{Tracker: peers, Edge: "e", Site: func(host string) string { return host }, AuthorizeEach: o.Swarm != nil && o.Swarm.AuthorizeEach}
	run(t, o, test)
}

// grant returns what the latest ticket stands for.
func (s *site) grant() tracker.Grant {
	all := s.cache.swarms.Scopes.Values()
	return all[len(all)-1].Grant
}

func (s *site) wantDescribed(g tracker.Grant, want bool, uris ...string) {
	s.Helper()
	for _, uri := range uris {
		got, ok := s.edge.sharer.Describe(g, uri, 0, 0)
		if ok = ok && !got.Pending; ok != want {
			s.Errorf("%s: described %t, want %t", uri, ok, want)
		} else if body := segmentAt(uri); ok && (got.Size != int64(len(body)) || got.Digests[1] != sha256.Sum256(body[64<<10:])) {
			s.Errorf("%s: described as other bytes", uri)
		}
	}
}

func renditions(header ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimSuffix(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:], ".m3u8")
		stream(playlist(name+"%d.ts", 0, 9, false), header...)(w, r)
	}
}

func TestOnlyAListedSharedSegmentCarriesATicket(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		s.serve(renditions())
		s.get("/v/a.m3u8").has(wire.TicketHeader, "")
		s.get("/v/unlisted.ts").has(wire.TicketHeader, "")
		for _, method := range []string{http.MethodHead, http.MethodGet} {
			got := s.do(newRequest(method, "/v/a0.ts", "Origin: https://a.example")).has("Access-Control-Expose-Headers", wire.TicketHeader)
			got.has("Timing-Allow-Origin", "https://a.example")
			if got.header.Get(wire.TicketHeader) == "" {
				t.Errorf("%s: no ticket", method)
			}
		}
		s.get("/v/a0.ts", "Range: bytes=999999-").has(wire.TicketHeader, "")
		for i, header := range []string{"Cache-Control: private", "Vary: Accept-Language"} {
			s.serve(renditions(header))
			s.get("/v/a"+httpcache.Decimal(int64(3+2*i))+".ts").has(wire.TicketHeader, "")
		}
	})
}

func TestATicketCoversItsRenditionInItsFolder(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		s.serve(renditions("Cache-Control: max-age=60"))
		for _, target := range []string{"/v/b.m3u8", "/v/b0.ts", "/w/a.m3u8", "/w/a0.ts", "/v/unlisted.ts", "/v/a.m3u8", "/v/a0.ts"} {
			s.get(target)
		}
		g := s.grant()
		s.wantDescribed(g, true, "/v/a0.ts", "/v/a1.ts")
		s.wantDescribed(g, false, "/v/b0.ts", "/w/a0.ts", "/v/../w/a0.ts", "/v/..%2Fw%2Fa0.ts", "/v/unlisted.ts", "/v/a.m3u8", "/v/a7.ts", "%", "")
		_, _ = s.cache.PurgeURL(&url.URL{Scheme: "http", Host: "example.com", Path: "/v/a1.ts"})
		s.wantDescribed(g, false, "/v/a1.ts")
		time.Sleep(time.Minute)
		s.wantDescribed(g, false, "/v/a0.ts")
	})
}

func TestWithAuthorizeEachATicketCoversOneSegment(t *testing.T) {
	withSwarm(t, true, 0, func(s *site) {
		s.serve(renditions())
		s.get("/a.m3u8")
		s.get("/a0.ts")
		s.wantDescribed(s.grant(), true, "/a0.ts")
		s.wantDescribed(s.grant(), false, "/a1.ts")
	})
}

func TestDigestsOutliveEvictedBytesAndAReload(t *testing.T) {
	withSwarm(t, false, 1000, func(s *site) {
		s.serve(renditions())
		s.get("/a.m3u8")
		s.get("/a0.ts")
		s.get("/a0.ts").says("fwd=miss")
		s.edge.Close()
		s.edge = New(s.cache, s.edge.Config)
		s.wantDescribed(s.grant(), true, "/a0.ts")
	})
}
