package stats

import (
	"slices"
	"time"
)

const (
	// findingLasts is how long after its latest sighting a fault counts as mended.
	findingLasts = time.Hour
	// maxFindings bounds those of each kind.
	maxFindings = 8
)

// Evidence is one sighting of a fault.
type Evidence struct {
	Kind Kind `json:"kind"`
	// Subject is the stream or page, as [Conceal] names it.
	Subject string `json:"subject"`
	// Cause and Cure are what this case adds to the words for its kind. Each line of Cure is one cure.
	Cause string `json:"cause"`
	Cure  string `json:"cure"`
}

type finding struct {
	Evidence
	Count int64     `json:"count"`
	Last  time.Time `json:"last"`
}

// Notice records a sighting.
func (s *Counters) Notice(e Evidence) {
	if s == nil {
		return
	}
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	e.Subject, s.findings, s.unsaved = s.hide(e.Subject), s.findingsAt(now), true
	var ofKind, rarest int
	for i := range s.findings {
		f := &s.findings[i]
		if f.Evidence == e {
			f.Count, f.Last = f.Count+1, now
			return
		}
		if f.Kind == e.Kind {
			if ofKind++; ofKind == 1 || f.Count < s.findings[rarest].Count {
				rarest = i
			}
		}
	}
	if ofKind < maxFindings {
		s.findings = append(s.findings, finding{e, 1, now})
	} else {
		// It inherits the count, so that the kind's total stays right.
		s.findings[rarest] = finding{e, s.findings[rarest].Count + 1, now}
	}
}

// findingsAt needs s.mu.
func (s *Counters) findingsAt(now time.Time) []finding {
	return slices.DeleteFunc(slices.Clone(s.findings), func(f finding) bool { return now.Sub(f.Last) >= findingLasts })
}

// restoreFindings takes those of an earlier run, from a file that anybody may have edited. It needs s.mu.
func (s *Counters) restoreFindings(saved []finding, now time.Time) {
	ofKind := map[Kind]int{}
	for _, f := range saved {
		if ofKind[f.Kind]++; sightings[f.Kind].thing != "" && ofKind[f.Kind] <= maxFindings && !f.Last.After(now) {
			s.findings = append(s.findings, f)
		}
	}
}
