package tracker

import (
	"maps"
	"testing"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

func TestScopeIsAReasonOnlyWhileAnotherGroupWatches(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		arrive := func(addr string) (*client, string) {
			v := from(addr)
			v.Scope.ByAddress = true
			c := e.connectAs(v)
			return c, c.join(folder("film")).Swarm
		}
		wants := func(c *client, n int, want map[string]int64) {
			t.Helper()
			c.request(wire.Lookup{URL: filmSegment(n), Want: true})
			next[*wire.Found](c)
			if got := tallies(s); !maps.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
		first, swarm := arrive("192.0.2.1")
		wants(first, 1, map[string]int64{"alone": segmentSize})
		second, _ := arrive("192.0.2.2")
		wants(second, 1, map[string]int64{"alone": segmentSize, "scope": segmentSize})
		first.tell(&wire.Leave{Swarm: swarm})
		wants(second, 2, map[string]int64{"alone": 2 * segmentSize, "scope": segmentSize})
	})
}
