package tracker

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

// tallies returns the bytes that viewers have claimed, by cause.
func tallies(s *stats.Stats) map[string]int64 {
	var counts map[string]int64
	text, _ := json.Marshal(s.Snapshot().Counts)
	_ = json.Unmarshal(text, &counts)
	claimed := map[string]int64{}
	for name, bytes := range counts {
		if cause, found := strings.CutPrefix(name, "tally."); found {
			claimed[cause] = bytes
		}
	}
	return claimed
}

func TestASegmentThatNoPeerGaveIsClaimedOnceUnderItsReason(t *testing.T) {
	for name, c := range map[string]struct {
		alone, held, linked, isNew, urgent, served bool
		want                                       string
	}{
		"nobody else":        {alone: true, want: "alone"},
		"nobody has it":      {linked: true, want: "first-copy"},
		"just joined":        {held: true, isNew: true, want: "start-up"},
		"no open link":       {held: true, want: "unreachable"},
		"no time to wait":    {held: true, linked: true, urgent: true, want: "urgent"},
		"nothing came":       {held: true, linked: true, want: "slow"},
		"a peer sent it all": {held: true, linked: true, served: true},
	} {
		t.Run(name, func(t *testing.T) {
			counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
				viewer := e.viewer(folder("film"))
				if !c.alone {
					holder := e.viewer(folder("film"))
					next[*wire.Paired](viewer)
					next[*wire.Paired](holder)
					if c.held {
						holder.hold(filmSegment(1))
					}
					if c.linked {
						viewer.confirms(holder, false)
						holder.confirms(viewer, false)
					}
				}
				if !c.isNew {
					time.Sleep(startsFor)
				}
				var found *wire.Found
				for range 2 {
					viewer.request(wire.Lookup{URL: filmSegment(1), Want: true, Urgent: c.urgent})
					found = next[*wire.Found](viewer)
				}
				want := map[string]int64{c.want: found.Size}
				if c.served {
					viewer.tell(&wire.Served{Swarm: found.Swarm, Segment: found.Segment, Bytes: found.Size})
					clear(want)
				}
				time.Sleep((servedWithinSeconds + 1) * time.Second)
				if got := tallies(s); !maps.Equal(got, want) {
					t.Errorf("got %v, want %v", got, want)
				}
			})
		})
	}
}
