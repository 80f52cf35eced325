package tracker

import (
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/credit"
)

func TestWordOfBytesOverHTTPCountsAsFastAsTheStreamPlays(t *testing.T) {
	const headStart = int(credit.HeadStart / segmentDuration)
	for name, c := range map[string]struct {
		claim   func(*testEdge, *client, int)
		counted func(*stats.Stats) int64
	}{
		"reasons": {
			func(_ *testEdge, viewer *client, segments int) {
				for n := range segments {
					viewer.request(wire.Lookup{URL: filmSegment(n), Want: true})
					next[*wire.Found](viewer)
				}
			},
			func(s *stats.Stats) int64 { return tallies(s)["alone"] },
		},
		"a CDN's": {
			func(e *testEdge, viewer *client, segments int) {
				viewer.lookup(filmSegment(0))
				forged := receipt(e.Ticket(folder("film")), int64(segments)*segmentSize, 0)
				forged.Replies[0].Stamp = strings.Repeat("A", wire.StampLength)
				viewer.send(forged)
				viewer.settle()
			},
			func(s *stats.Stats) int64 { return s.Snapshot().Counts[stats.CDNBytes] },
		},
	} {
		t.Run(name, func(t *testing.T) {
			counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
				want := func(when string, segments int) {
					t.Helper()
					if got := c.counted(s); got != int64(segments)*segmentSize {
						t.Errorf("%s: got %d bytes, want %d segments of %d", when, got, segments, segmentSize)
					}
				}
				c.claim(e, e.viewer(folder("film")), headStart+20)
				want("at once", headStart)
				time.Sleep(5 * segmentDuration)
				want("soon after", headStart+5*credit.PlaySpeed)
				time.Sleep(10 * segmentDuration)
				want("in the end", headStart+20)
			})
		})
	}
}
