package stats

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
)

// Tally counts bytes from which their causes are worked out.
func (st *Stream) Tally(t cause.Tally, bytes int64) { st.Add(CountOf(t), bytes) }

// CountOf returns the count that holds a tally.
func CountOf(t cause.Tally) Count { return firstTally + Count(t) }

func tallyNames() (names []string) {
	for t := range cause.Tally(cause.Tallies) {
		names = append(names, "tally."+t.String())
	}
	return names
}

// Unsaved says where the bytes went that peers did not save.
type Unsaved struct {
	// ReachableOffload is the offload if peers had carried all that is avoidable.
	ReachableOffload float64 `json:"reachableOffload"`
	// Causes add up to all that the edge, CDNs and TURN servers sent. The largest is first.
	Causes []CauseReport `json:"causes"`
}

// CauseReport is the bytes that were sent for one cause.
type CauseReport struct {
	Cause       string      `json:"cause"`
	Group       cause.Group `json:"group"`
	Bytes       int64       `json:"bytes"`
	Title       string      `json:"title"`
	Explanation string      `json:"explanation"`
}

// causes is for the counts of one stream: another's claims say nothing of its bytes.
func (c Counts) causes() cause.Bytes {
	f := cause.Facts{EdgeBytes: c[CacheBytes] + c[OriginBytes], CDNBytes: c[CDNBytes], OverheadBytes: c[OverheadBytes], TURNBytes: c[TURNBytes]}
	copy(f.Tallies[:], c[firstTally:])
	return cause.Attribute(f)
}

// unsavedOf explains total by the counts of the streams that it is the sum of.
func unsavedOf(total Counts, streams ...Counts) Unsaved {
	var bytes cause.Bytes
	for _, own := range streams {
		bytes.Add(own.causes())
	}
	sent := total.SentBytes() + total[TURNBytes]
	bytes.Fit(sent) // a stopped edge's streams do not slide with the range
	played := total.PlayedBytes()
	u := Unsaved{ReachableOffload: ratio(max(played-sent+bytes.Avoidable(), 0), played), Causes: []CauseReport{}}
	for _, c := range cause.All() {
		if bytes[c] > 0 {
			u.Causes = append(u.Causes, CauseReport{c.String(), c.Group(), bytes[c], c.Title(), c.Explanation()})
		}
	}
	slices.SortStableFunc(u.Causes, func(a, b CauseReport) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return u
}

func siteUnsaved(edges []*statement, total Counts, r Range, now time.Time) Unsaved {
	return unsavedOf(total, slices.Collect(maps.Values(totalsByStream(edges, r, now)))...)
}

func behindCDN(edges []*statement, now time.Time) bool {
	return slices.ContainsFunc(edges, func(d *statement) bool {
		hour := d.Series.total(Hour, now)
		return hour[CDNRequests]+hour[CDNBytes] > 0
	})
}

// totalsByStream adds up each stream's counts over the edges.
func totalsByStream(edges []*statement, r Range, now time.Time) map[string]Counts {
	totals := map[string]Counts{}
	for _, d := range edges {
		if d.At.Unix() < grids[r].first(now) {
			continue
		}
		for name, own := range d.Streams {
			if totals[name] == nil {
				totals[name] = newCounts()
			}
			totals[name].add(own.Totals[r])
		}
	}
	return totals
}
