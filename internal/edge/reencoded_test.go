package edge

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/wire"
)

// A query as a manifest lists it, and as hls.js sends it with CMCD.
const (
	listedQuery    = "?hdnts=exp=9~acl=%2fv/*~hmac=ab"
	reencodedQuery = "?hdnts=exp%3D9%7Eacl%3D%2Fv%2F*%7Ehmac%3Dab"
	cmcd           = "&CMCD=bl%3D100"
)

func listWithQuery() []byte {
	return playlist("s%d.ts"+strings.ReplaceAll(listedQuery, "%", "%%"), 0, 9, false)
}

func TestAReencodedQueryEntersTheSameSwarm(t *testing.T) {
	mpd := strings.Replace(timelineMPD(`mediaPresentationDuration="PT36S"`, "p", 0, 8, 4), "$Number$.m4s", "s$Number$.ts"+listedQuery, 1)
	for name, text := range map[string][]byte{"/v/a.m3u8": listWithQuery(), "/v/a.mpd": []byte(mpd)} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{}, func(s *site) {
				s.serve(paths(map[string]http.HandlerFunc{name: file(text)}))
				s.get(name)
				plain, g := s.enter("/v/s0.ts"+listedQuery), s.enter("/v/s0.ts"+reencodedQuery+cmcd)
				if plain.Swarm != g.Swarm {
					s.Errorf("the swarms are %s and %s", plain.Swarm, g.Swarm)
				}
				s.wantBytes(s.wantAnswers(g, "pending found", "/v/s5.ts"+reencodedQuery+cmcd), segmentAt("/v/s5.ts"))

				other := strings.Replace(reencodedQuery, "hdnts=", "hdnts%3D", 1)
				s.wantAnswers(g, "miss", "/v/s5.ts"+other+cmcd)
				s.get("/v/s5.ts"+other+cmcd).has(wire.TicketHeader, "")
			})
		})
	}
}

func TestPrefetchSpellsAQueryAsThePlayerWill(t *testing.T) {
	for name, c := range map[string]struct{ query, added string }{
		"without CMCD": {listedQuery, ""}, "with CMCD appended": {listedQuery, cmcd}, "encoded anew": {reencodedQuery, cmcd},
	} {
		t.Run(name, func(t *testing.T) {
			runSwarm(t, options{Config: Config{Prefetch: true}}, func(s *site) {
				s.serve(stream(listWithQuery()))
				s.get("/v/a.m3u8")
				g := s.enter("/v/s5.ts" + c.query + c.added)
				if next := filesAfter(s.wantAnswers(g, "found", "/v/s5.ts"+c.query+c.added)); !strings.HasPrefix(next, "s6.ts?") {
					s.Errorf("next come %q", next)
				}
				s.get("/v/s6.ts" + c.query + c.added).says("hit")
			})
		})
	}
}

func TestEachSpellingGetsTheOriginsAnswerToThatSpelling(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		open := stream(listWithQuery())
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.RawQuery != "" && "?"+r.URL.RawQuery != listedQuery {
				w.WriteHeader(http.StatusForbidden)
				return
			}
			open(w, r)
		})
		s.get("/v/a.m3u8")
		g := s.enter("/v/s0.ts" + listedQuery)
		s.wantAnswers(g, "pending miss", "/v/s0.ts"+reencodedQuery+cmcd)
		s.get("/v/s0.ts"+reencodedQuery+cmcd).want(http.StatusForbidden, nil)
		for i := range 2 {
			s.enter(fmt.Sprintf("/v/s%d.ts%s", i, listedQuery))
			s.wantAnswers(g, "found", fmt.Sprintf("/v/s%d.ts%s", i, listedQuery))
		}
	})
}

func TestAPurgedStreamTakesEverySpelling(t *testing.T) {
	runSwarm(t, options{}, func(s *site) {
		s.serve(stream(listWithQuery()))
		s.get("/v/a.m3u8")
		s.get("/v/s0.ts" + reencodedQuery + cmcd)
		if _, err := s.cache.PurgeStream(&url.URL{Scheme: "http", Host: "example.com", Path: "/v/a.m3u8"}); err != nil {
			s.Fatal(err)
		}
		s.get("/v/s0.ts" + reencodedQuery + cmcd).says("fwd=miss")
	})
}

func TestALookupFetchesOnlyTheSpellingsOfPlayers(t *testing.T) {
	for _, query := range []string{"?", listedQuery} {
		runSwarm(t, options{}, func(s *site) {
			s.serve(stream(playlist("s%d.ts"+strings.ReplaceAll(query, "%", "%%"), 0, 9, false)))
			s.get("/v/a.m3u8")
			g := s.enter("/v/s0.ts" + query)
			s.wantAnswers(g, "pending found", "/v/s1.ts"+query)
			s.fetched()
			for n := 2; n < 9; n++ {
				s.ask(g, "/v/s1.ts"+query+"&"+strings.Repeat("&", n))
				s.ask(g, "/v/s1.ts?"+strings.Repeat("&", n)+query[1:]+"&&")
			}
			s.wantFetches(0)
		})
	}
}
