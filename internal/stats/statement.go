package stats

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"
)

const (
	statementVersion = 1
	// picturedStreams, the busiest, have their holdings in what other edges are told.
	streamsWithHoldings = 8
)

// A statement is all that a report needs of one edge. Its JSON is what Redis holds.
type statement struct {
	Version int       `json:"version"`
	Edge    string    `json:"edge"`
	Name    string    `json:"name"`
	Started time.Time `json:"started"`
	At      time.Time `json:"at"`
	// Stopped marks an edge's last.
	Stopped    bool                        `json:"stopped,omitempty"`
	Gauges     Gauges                      `json:"gauges"`
	SinceStart Counts                      `json:"sinceStart"`
	Series     series                      `json:"series"`
	Streams    map[string]*streamStatement `json:"streams"`
	Findings   []finding                   `json:"findings"`
	Cohorts    map[string]map[Range]Counts `json:"cohorts,omitempty"`
	// PackedNames are those of the counts that are packed while it is stored.
	PackedNames []string `json:"packedNames,omitempty"`
}

type streamStatement struct {
	Viewers      int              `json:"viewers,omitempty"`
	StuckViewers int              `json:"stuckViewers,omitempty"`
	Totals       map[Range]Counts `json:"totals"`
	Packed       map[Range][]byte `json:"packed,omitempty"`
	Renditions   []Rendition      `json:"renditions,omitempty"`
}

// Rename sets the name by which reports know this edge.
func (s *Stats) Rename(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.name = name
}

func (s *Stats) statement(now time.Time) *statement {
	sample := s.collect()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flush(now)
	d := &statement{
		Version: statementVersion, Edge: s.id, Name: s.name, Started: s.started, At: now, Gauges: sample.Gauges,
		SinceStart: slices.Clone(s.sinceStart), Series: s.series.copyAt(now, Live, Hour, Day, Month),
		Streams: map[string]*streamStatement{}, Findings: s.findingsAt(now), Cohorts: s.cohorts.totals(now),
	}
	for name, st := range s.streams {
		own := &streamStatement{Totals: map[Range]Counts{}}
		for r := range grids {
			if total := st.series.total(r, now); !total.empty() {
				own.Totals[r] = total
			}
		}
		d.Streams[name] = own
	}
	for st, viewers := range sample.Audiences {
		cmp.Or(d.Streams[s.hide(st.Name())], d.Streams[""]).Viewers += viewers
	}
	for st, viewers := range sample.Stuck {
		cmp.Or(d.Streams[s.hide(st.Name())], d.Streams[""]).StuckViewers += viewers
	}
	maps.DeleteFunc(d.Streams, func(_ string, own *streamStatement) bool {
		return own.Viewers+own.StuckViewers == 0 && len(own.Totals) == 0
	})
	return d
}

// addHoldings adds the holdings of some streams to this edge's statement.
func (s *Stats) addHoldings(d *statement, names ...string) {
	for _, name := range names {
		s.mu.Lock()
		st := s.streams[name]
		s.mu.Unlock()
		if own := d.Streams[name]; own != nil && st != nil && st != s.other {
			own.Renditions = s.holdingsOf(st)
		}
	}
}

// busiest names the streams that were played most in the last hour.
func (d *statement) busiest(n int) []string {
	played := map[string]int64{}
	for name, own := range d.Streams {
		if total := own.Totals[Hour]; total != nil {
			played[name] = total.PlayedBytes()
		}
	}
	names := slices.SortedFunc(maps.Keys(played), func(a, b string) int { return cmp.Compare(played[b], played[a]) })
	return names[:min(len(names), n)]
}

// mergeRenditions adds the holders in more to those of the same segments in all.
func mergeRenditions(all, more []Rendition) []Rendition {
	for _, r := range more {
		i := slices.IndexFunc(all, func(known Rendition) bool { return known.ID == r.ID })
		if i < 0 {
			r.Segments = slices.Clone(r.Segments)
			all = append(all, r)
			continue
		}
		for _, held := range r.Segments {
			if k := slices.IndexFunc(all[i].Segments, func(known Segment) bool { return known.Index == held.Index }); k >= 0 {
				all[i].Segments[k].Edges += held.Edges
				all[i].Segments[k].Peers += held.Peers
			}
		}
	}
	slices.SortFunc(all, func(a, b Rendition) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return all
}

// Report covers this edge and, while Redis answers, all others of its sites.
func (s *Stats) Report(ctx context.Context, q Query) Report {
	others, redis := s.otherEdges(ctx)
	now := time.Now()
	own := s.statement(now)
	s.addHoldings(own, q.Stream)
	edges := append([]*statement{own}, others...)
	report := q.report(edges, now)
	report.Browsers, report.Scopes = q.cohortReports(s.cohorts, edges, now)
	report.Redis, report.Advice = redis, s.worded(report.Advice)
	return report
}
