package stats

import (
	"net/netip"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

// A Viewer is who made a request. The figures keep neither its address nor its User-Agent.
type Viewer struct {
	Address   netip.Addr
	UserAgent string
	// Scope is the number of its scope group, from 1, or NoScope or Unscoped.
	Scope int
}

const (
	// Unscoped is a viewer of a site without scope groups.
	Unscoped = 0
	// NoScope is a viewer who is in none of its site's groups.
	NoScope = -1
	// maxScopes groups are counted by number, and all later ones together.
	maxScopes = 64
)

// A cohort holds the counts of one kind of browser or of one scope group. They are those
// that a stream has, cut another way, so they are no part of the edge's sums.
type cohort struct {
	// kind is "browser" or "scope".
	kind, name string
	pending    [streamCounts]atomic.Int64
	// counted spares a flush the cohorts that nobody is in, which are most.
	counted atomic.Bool

	// Counters.mu guards the rest.
	series     series
	sinceStart Counts
}

func (c *cohort) key() string { return c.kind + ":" + c.name }

// cohorts are those of each of Browsers, and then of each scope group.
type cohorts []*cohort

func newCohorts() (all cohorts) {
	add := func(kind, name string) {
		all = append(all, &cohort{kind: kind, name: name, series: series{}, sinceStart: newCounts()})
	}
	for _, b := range Browsers {
		add("browser", string(b))
	}
	for number := 1; number <= maxScopes; number++ {
		add("scope", strconv.Itoa(number))
	}
	add("scope", "more")
	add("scope", "none")
	return all
}

// Cohorts are those that one viewer counts under. The zero value counts nothing.
type Cohorts struct{ browser, scope *cohort }

// CohortsOf takes no lock.
func (s *Counters) CohortsOf(v Viewer) (own Cohorts) {
	if s == nil {
		return own
	}
	own.browser = s.cohorts[slices.Index(Browsers[:], browserOf(v.UserAgent))]
	switch scopes := s.cohorts[len(Browsers):]; {
	case v.Scope > 0:
		own.scope = scopes[min(v.Scope-1, maxScopes)]
	case v.Scope == NoScope:
		own.scope = scopes[len(scopes)-1]
	}
	return own
}

// Add takes one of the counts that are kept for each stream. A cohort cannot tell the
// origin's bytes from the cache's, so all that the edge sends it are CacheBytes.
func (own Cohorts) Add(c Count, n int64) {
	for _, each := range [...]*cohort{own.browser, own.scope} {
		if each != nil && n > 0 {
			if each.pending[c].Add(n); !each.counted.Load() {
				each.counted.Store(true)
			}
		}
	}
}

// flush, like the methods below, needs Counters.mu.
func (all cohorts) flush(now time.Time) {
	own := make(Counts, streamCounts)
	for _, c := range all {
		if !c.counted.Swap(false) {
			continue
		}
		for i := range c.pending {
			own[i] = c.pending[i].Swap(0)
		}
		c.series.add(now, own)
		c.sinceStart.add(own)
	}
}

func (all cohorts) history(now time.Time) map[string]series {
	kept := map[string]series{}
	for _, c := range all {
		if own := c.series.copyAt(now, savedRanges...); len(own) > 0 {
			kept[c.key()] = own
		}
	}
	return kept
}

func (all cohorts) restore(kept map[string]series) {
	for _, c := range all {
		c.series.merge(kept[c.key()], streamCounts)
	}
}

func (all cohorts) totals(now time.Time) map[string]map[Range]Counts {
	totals := map[string]map[Range]Counts{}
	for _, c := range all {
		for r := range c.series {
			if total := c.series.total(r, now); !total.empty() {
				if totals[c.key()] == nil {
					totals[c.key()] = map[Range]Counts{}
				}
				totals[c.key()][r] = total
			}
		}
	}
	return totals
}

// sinceStart has every kind of browser, and the scope groups that were seen.
func (all cohorts) sinceStart() (browsers, scopes map[string]Counts) {
	browsers, scopes = map[string]Counts{}, map[string]Counts{}
	for i, c := range all {
		if i < len(Browsers) {
			browsers[c.name] = slices.Clone(c.sinceStart)
		} else if !c.sinceStart.empty() {
			scopes[c.name] = slices.Clone(c.sinceStart)
		}
	}
	return browsers, scopes
}

// CohortReport is one kind of browser, or one scope group, on all edges.
type CohortReport struct {
	Name        string     `json:"name"`
	Offload     float64    `json:"offload"`
	PlayedBytes int64      `json:"playedBytes"`
	PeerBytes   int64      `json:"peerBytes"`
	Experience  Experience `json:"experience"`
}

// cohortReports lists those that have played or reported anything, in a fixed order.
func (q Query) cohortReports(all cohorts, edges []*statement, now time.Time) (browsers, scopes []CohortReport) {
	browsers, scopes = []CohortReport{}, []CohortReport{}
	for i, c := range all {
		total := newCounts()
		for _, d := range edges {
			if d.At.Unix() >= grids[q.Range].first(now) {
				total.add(d.Cohorts[c.key()][q.Range])
			}
		}
		row := CohortReport{c.name, total.Offload(), total.PlayedBytes(), total[PeerBytes], experienceOf(total.allMeasures())}
		switch {
		case row == CohortReport{Name: c.name}:
		case i < len(Browsers):
			browsers = append(browsers, row)
		default:
			scopes = append(scopes, row)
		}
	}
	return browsers, scopes
}
