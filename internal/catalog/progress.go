package catalog

import (
	"cmp"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// span is how far a manifest reaches, in segment numbers or in $Time$.
type span struct {
	first, last int64
	step        int64 // from one segment to the next
	parts       int   // complete ones after the last segment
}

// progress is how a manifest stands to the most advanced one before it.
type progress int

const (
	obsolete progress = iota // from before a restart
	behind
	level
	ahead
	restarted
)

const (
	// longestLag is how far, beyond a few segments, one upstream is believed to trail another.
	longestLag = time.Minute
	// durationSlack is how far two upstreams may round one segment's duration apart.
	durationSlack = 10 * time.Millisecond
)

func (d *document) progress(next *draft) progress {
	switch {
	case d.signature != "" && d.signature == next.signature:
		return level
	case next.Requested.Before(d.restartedAt):
		return obsolete
	case len(d.spans) == 0:
		return ahead
	case len(next.spans) == 0:
		return behind
	}
	reach := next.reach(d.spans)
	if d.beganAnew(next, reach) {
		return restarted
	}
	switch published := next.Published.Compare(d.published); {
	case published > 0:
		return ahead
	case published < 0 && !next.Published.IsZero():
		return behind
	case reach != level:
		return reach
	case d.live && !next.Live:
		return ahead
	case next.Live && !d.live, next.Requested.Before(d.requested):
		return behind
	}
	return level
}

// reach compares the newest segments of d with those of an earlier manifest.
func (d *draft) reach(earlier map[string]span) progress {
	result, common := level, false
	for series, s := range d.spans {
		known, found := earlier[series]
		if !found {
			continue
		}
		common = true
		switch cmp.Or(cmp.Compare(s.last, known.last), cmp.Compare(s.parts, known.parts)) {
		case 1:
			return ahead
		case -1:
			result = behind
		}
	}
	if !common {
		return ahead
	}
	return result
}

func (d *document) whollyAbove(next *draft) (above bool) {
	for series, s := range next.spans {
		if known, found := d.spans[series]; found {
			if s.last >= known.first || s.first >= known.first {
				return false
			}
			above = true
		}
	}
	return above
}

// beganAnew reports whether next comes from another run of the encoder.
func (d *document) beganAnew(next *draft, reach progress) bool {
	switch {
	case !next.Requested.After(d.received):
		return false // the replies may have crossed
	case reach != behind:
		// Some packagers move the start of a timeline along with its window.
		return (next.Format == manifest.HLS || next.clocked) && d.retimed(next)
	}
	return d.retimed(next) || d.recut(next) || d.abandoned(next) || d.whollyAbove(next) && !d.replayed(next)
}

// retimed reports whether next puts the same segments at a later time of day. That
// gives away a restart whose numbers overlap those of the earlier run.
func (d *document) retimed(next *draft) bool {
	slack := 2 * next.TargetDuration
	if next.Format == manifest.DASH {
		return !d.epoch.IsZero() && next.AvailabilityStart.Sub(d.epoch) > slack
	}
	known, listed := d.common(next)
	return known != nil && known.Date != 0 && listed.Date-known.Date > slack.Milliseconds()
}

// recut reports whether next gives a known segment another duration.
func (d *document) recut(next *draft) bool {
	known, listed := d.common(next)
	return known != nil && (known.Duration-listed.Duration).Abs() > durationSlack
}

// replayed reports whether next's own dates show it to be an old manifest of this
// run, as from an upstream that trails by more than a window.
func (d *document) replayed(next *draft) bool {
	if next.Format == manifest.DASH {
		return next.AvailabilityStart.Equal(d.epoch) && !next.Published.IsZero() && next.Published.Before(d.published)
	}
	known, listed := d.common(next)
	return known != nil && known.Date != 0 && known.Date == listed.Date && known.name == listed.name
}

// common returns the newest segment of a media playlist whose number d knows.
func (d *document) common(next *draft) (known, listed *entry) {
	r := d.renditions[playlistKey]
	if r == nil || next.newest() == nil {
		return nil, nil
	}
	for _, e := range slices.Backward(next.renditions[0].segments) {
		if known, found := r.segments.at(e.order); found {
			return known.unpack(), e
		}
	}
	return nil, nil
}

// abandoned reports whether a playlist has not been seen at its furthest for so
// long that a lag cannot explain it. An event list that restarts shows no other sign.
func (d *document) abandoned(next *draft) bool {
	return next.Format == manifest.HLS && next.Requested.Sub(d.received) > longestLag+3*next.TargetDuration
}

// timeShifted reports whether next lies wholly below d and its dates lie earlier
// too, as when a viewer asks for the past. A restarted encoder's dates are later.
func (d *document) timeShifted(next *draft) bool {
	r, newest := d.renditions[playlistKey], next.newest()
	if r == nil || r.segments.empty() || newest == nil || newest.Date == 0 {
		return false
	}
	return d.whollyAbove(next) && newest.Date < r.segments.last().facts().Date
}

// newest returns the last segment of a media playlist.
func (d *draft) newest() *entry {
	if len(d.renditions) == 0 || len(d.renditions[0].segments) == 0 {
		return nil
	}
	segments := d.renditions[0].segments
	return segments[len(segments)-1]
}
