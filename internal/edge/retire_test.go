package edge

import (
	"testing"
	"time"
)

func TestAReplacedEdgeIsLetGoOnceItsTicketsHaveEnded(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		s.serve(renditions())
		s.get("/v/a.m3u8")
		s.get("/v/b.m3u8")
		left, watched := s.enter("/v/a0.ts"), s.enter("/v/b0.ts")
		old := s.edge
		s.edge = New(s.cache, old.Config)
		defer s.edge.Close()
		old.Close()

		time.Sleep(leastRetirement - time.Second)
		s.wantDescribed(left, true, "/v/a0.ts")
		s.get("/v/b0.ts")
		time.Sleep(2 * time.Second)
		s.wantDescribed(watched, true, "/v/b0.ts")
		for _, c := range s.cache.coverages.Values() {
			if c.errand.edge == old {
				t.Errorf("the coverage of %s still holds the old edge", c.errand.name)
			}
		}
	})
}
