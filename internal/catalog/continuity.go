package catalog

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// continuity is what a live manifest means for the names that its forerunners listed.
type continuity int

const (
	continues continuity = iota
	// interrupted says that the names may now mean other bytes.
	interrupted
	// replaced says that, besides, what was known of them no longer holds.
	replaced
)

// pace is the time in which a live manifest should change, and be polled.
func (d *document) pace() time.Duration { return max(d.period, time.Second) }

// unpolled reports whether a broadcast may have ended unseen.
func (d *document) unpolled(now time.Time) bool { return now.Sub(d.polled) > 2*d.pace() }

// stalled reports whether the encoder has stood still for so long that it must have stopped.
func (d *document) stalled(now time.Time) bool { return now.Sub(d.advanced) > 3*d.pace() }

// continuity judges next, if it or d is live.
func (d *document) continuity(next *draft) continuity {
	if len(d.spans) == 0 || !next.Requested.After(d.received) {
		return continues // the replies may have crossed
	}
	if len(next.spans) == 0 {
		d.missing = true
		return continues
	}
	now, reach, sameRun := next.Requested, next.reach(d.spans), d.sameRun(next)
	if now.Sub(d.restartedAt) < 2*d.pace() && d.rewoundFrom != nil && next.reach(d.rewoundFrom) != behind {
		d.trails = true // no encoder catches up so fast
	}
	broken := interrupted
	if reach == behind {
		broken = replaced
	}
	switch {
	case d.contradicted(next), !d.live && d.stalled(now):
		return replaced
	case d.missing, !d.live && reach == ahead:
		return broken
	case sameRun:
		return continues
	case d.unpolled(now), d.stalled(now) && (reach != level || d.rewritten(next)):
		d.trails = false
		return broken
	case !d.trails && d.anySpan(next, span.rewinds):
		d.rewoundFrom = d.spans
		return replaced
	case !d.live, d.anySpan(next, span.skips):
		return interrupted
	}
	return continues
}

// sameRun reports whether next's dates show it to come from the same run of the encoder.
func (d *document) sameRun(next *draft) bool {
	return next.clocked && !d.epoch.IsZero() && next.AvailabilityStart.Equal(d.epoch) || d.replayed(next)
}

// rewritten reports whether a manifest that stands still has been written again.
// Upstreams that differ in their validators cause one doubt in a while.
func (d *document) rewritten(next *draft) bool {
	last, known := d.stamps.of(next.name, next.Personal)
	return known && last.revalidated(next.stamp()) && next.Requested.Sub(time.Unix(0, d.trust.doubted)) > 3*d.pace()
}

func (d *document) anySpan(next *draft, test func(s, known span) bool) bool {
	for series, s := range next.spans {
		if known, found := d.spans[series]; found && test(s, known) {
			return true
		}
	}
	return false
}

// rewinds reports whether s is behind, and looks more like the start of a stream
// than like a window that trails.
func (s span) rewinds(known span) bool {
	slack := s.step * 3 / 2
	young := s.first <= s.step || known.last-known.first > s.last-s.first+slack
	return s.last < known.last && young && (known.last-s.last > slack || s.first == s.last)
}

// skips reports whether segments lie between the two that no manifest has listed.
func (s span) skips(known span) bool { return s.first-known.last > 2*max(s.step, known.step) }

// contradicted reports whether next says something else than d of the same segments.
func (d *document) contradicted(next *draft) bool {
	if next.Format == manifest.DASH && next.Live && d.live {
		// Some packagers move the start of a timeline along with its window.
		moved := next.AvailabilityStart.Sub(d.epoch)
		if next.clocked && moved.Abs() > next.TargetDuration/2 || moved > next.TargetDuration/2 && next.reach(d.spans) != ahead {
			return true
		}
	}
	known := false
	for _, from := range next.renditions {
		if r := d.renditions[from.key()]; r != nil {
			if known = true; r.contradicted(from, next) {
				return true
			}
		}
	}
	// Another period has the same names.
	return !known && d.anySpan(next, func(s, known span) bool { return s.first <= known.last })
}

func (r *rendition) contradicted(from *draftRendition, next *draft) bool {
	if len(r.versions) > 0 && from.Template != nil {
		return r.recutTemplate(from.Template)
	}
	d, overlaps := r.document, false
	for i, e := range from.segments {
		s, found := r.segments.at(e.order)
		if !found || r.indexed {
			continue
		}
		known := s.facts()
		overlaps = true
		// The tags before a window's first segment, or before a delta update's, may be left out.
		if (known.Duration-e.Duration).Abs() > durationSlack ||
			known.Date != 0 && e.Date != 0 && (time.Duration(known.Date-e.Date)*time.Millisecond).Abs() > next.TargetDuration/2 ||
			i > 0 && known.Discontinuity != e.Discontinuity && s != r.segments.nth(0) ||
			from.Skipped == 0 && !known.delta && known.Cipher != e.Cipher {
			return true
		}
	}
	if from.Sequence == d.spans[from.series].first && overlaps && from.Discontinuities != r.discontinuities {
		return true
	}
	// Each viewer may be told other URLs for these.
	return overlaps && from.Skipped == 0 && !next.Personal && d.cameFor(next.Source) &&
		(r.inits.disjoint(from.inits) || d.auxiliary.keys.disjoint(next.keys))
}

// disjoint reports whether both have entries, and no name in common.
func (s series) disjoint(other []*entry) bool {
	names := make(map[string]bool, len(other))
	for _, e := range other {
		names[e.name] = true
	}
	return len(s) > 0 && len(other) > 0 && !slices.ContainsFunc(s, func(e *entry) bool { return names[e.name] })
}

// recutTemplate reports whether t gives one of its first segments another duration, or
// starts one where none started. The newest may have been listed before it was complete.
func (r *rendition) recutTemplate(t *manifest.Template) bool {
	const compared = 16
	known, field := r.versions[len(r.versions)-1], r.pattern.Fields[0]
	settled := known.Len() - 1
	for i := range min(t.Len()-1, compared) {
		at := t.Position(i)
		value := field.Of(at)
		if value < field.Of(known.Position(0)) || value >= field.Of(known.Position(settled)) {
			continue
		}
		if k, found := known.Find(field, value); !found || (known.Position(k).Duration-at.Duration).Abs() > durationSlack {
			return true
		}
	}
	return false
}
