package stats

import (
	"slices"
	"time"
)

// A Range is a stretch of time that ends now.
type Range string

// The ranges of which there is a history.
const (
	Live  Range = "live"
	Hour  Range = "hour"
	Day   Range = "day"
	Month Range = "month"
)

// A grid cuts a range into steps, which start at multiples of their length.
type grid struct{ stepSeconds, steps int64 }

var grids = map[Range]grid{Live: {5, 60}, Hour: {60, 60}, Day: {30 * 60, 48}, Month: {24 * 60 * 60, 30}}

// Known reports whether r is one of the ranges.
func (r Range) Known() bool { return grids[r] != grid{} }

// last returns the start of the step that now is in, and first that of the oldest in the range.
func (g grid) last(now time.Time) int64  { return now.Unix() - now.Unix()%g.stepSeconds }
func (g grid) first(now time.Time) int64 { return g.last(now) - (g.steps-1)*g.stepSeconds }

// A step holds what was counted in it. At is its start, in Unix seconds.
type step struct {
	At     int64  `json:"at"`
	Counts Counts `json:"counts"`
	// Packed holds some of the counts while the step is stored.
	Packed []byte `json:"packed,omitempty"`
}

// series holds, for each range, the steps in which anything was counted, the oldest first.
type series map[Range][]step

// add counts c at a time. The clock may have been set back.
func (s series) add(at time.Time, c Counts) {
	if c.empty() {
		return
	}
	for r := range grids {
		s.addTo(r, at, c)
	}
}

func (s series) addTo(r Range, at time.Time, c Counts) {
	g, steps := grids[r], s[r]
	i, found := slices.BinarySearchFunc(steps, g.last(at), func(st step, start int64) int { return int(min(max(st.At-start, -1), 1)) })
	if found {
		steps[i].Counts.add(c)
		return
	}
	steps = slices.Insert(steps, i, step{At: g.last(at), Counts: slices.Clone(c)})
	// Steps go by number and not by age, so that a clock that jumps ahead wipes nothing.
	if excess := len(steps) - int(g.steps); excess > 0 && i >= excess {
		steps = slices.Delete(steps, 0, excess)
	} else if excess > 0 {
		steps = steps[:g.steps]
	}
	s[r] = steps
}

// merge adds the first width counts of each of other's steps.
func (s series) merge(other series, width Count) {
	for r, steps := range other {
		for _, st := range steps {
			if r.Known() && st.At > 0 && len(st.Counts) >= int(width) {
				s.addTo(r, time.Unix(st.At, 0), st.Counts[:width])
			}
		}
	}
}

// within returns the steps of a range that ends now.
func (s series) within(r Range, now time.Time) []step {
	first, last := grids[r].first(now), grids[r].last(now)
	return slices.DeleteFunc(slices.Clone(s[r]), func(st step) bool { return st.At < first || st.At > last })
}

func (s series) total(r Range, now time.Time) Counts {
	sum := newCounts()
	for _, st := range s.within(r, now) {
		sum.add(st.Counts)
	}
	return sum
}

// copyAt returns what is still in range now, sharing no memory with s.
func (s series) copyAt(now time.Time, ranges ...Range) series {
	kept := series{}
	for _, r := range ranges {
		for _, st := range s[r] {
			if st.At >= grids[r].first(now) {
				kept[r] = append(kept[r], step{At: st.At, Counts: slices.Clone(st.Counts)})
			}
		}
	}
	return kept
}
