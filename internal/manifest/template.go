package manifest

import (
	"strings"
	"time"
)

// Template is the segments of a DASH SegmentTemplate, computed on demand. They
// are indexed from 0 to Len.
type Template struct {
	URL Pattern
	timeline

	live      bool
	epoch     time.Time     // when the presentation started
	early     time.Duration // availabilityTimeOffset
	depth     time.Duration // timeShiftBufferDepth, or 0 for no end
	maxWindow int64         // this template's share of the segment limit
}

// Position is where a segment lies in its rendition.
type Position struct {
	Number, Time    int64 // the values of $Number$ and $Time$
	Start, Duration time.Duration
}

// timeline is a series of segments, stored as runs of equal duration.
type timeline struct {
	runs        runs
	timescale   int64
	offset      int64 // presentationTimeOffset, in ticks
	periodStart time.Duration
	written     int64
}

// Len is the number of segments. It is vast for a live stream with no known end.
func (t *timeline) Len() int64 { return t.runs.segments }

// Written is how many segments a SegmentTimeline spells out. Those after them
// follow from a duration, and in a live stream come with the clock.
func (t *timeline) Written() int64 { return t.written }

// Bytes is the memory that it points to.
func (t *timeline) Bytes() int { return t.runs.bytes() }

// Position locates segment i, which must be below Len.
func (t *timeline) Position(i int64) Position {
	r := t.runOf(i)
	ticks := r.time + (i-r.index)*r.ticks
	return Position{
		Number:   r.number + i - r.index,
		Time:     ticks,
		Start:    clamp(t.periodStart + t.duration(ticks-t.offset)),
		Duration: t.duration(r.ticks),
	}
}

// Ticks is the duration of segment i, in the units of $Time$.
func (t *timeline) Ticks(i int64) int64 { return t.runOf(i).ticks }

func (t *timeline) runOf(i int64) run { return t.runs.at(t.runs.index.UpTo(t.runs.len, i) - 1) }

func (t *timeline) duration(ticks int64) time.Duration {
	return time.Duration(scale(ticks, int64(time.Second), t.timescale))
}

// Find returns the index of the segment that has this value in a field.
func (t *timeline) Find(field Field, value int64) (int64, bool) {
	firsts := &t.runs.number
	if field.Time {
		firsts = &t.runs.time
	}
	k := firsts.UpTo(t.runs.len, value) - 1
	if k < 0 {
		return 0, false
	}
	r, step := t.runs.at(k), int64(1)
	if field.Time {
		step = r.ticks
	}
	n := (value - firsts.At(k)) / step
	return r.index + n, n < r.count && firsts.At(k)+n*step == value
}

// EndedBy counts the segments that end at or before a time of the presentation.
func (t *timeline) EndedBy(at time.Duration) int64 {
	// The nanosecond makes up for Position, which rounds down.
	ticks := clamp(t.offset + scale(int64(clamp(clamp(at)-t.periodStart)+1), t.timescale, int64(time.Second)))
	k := t.runs.time.UpTo(t.runs.len, ticks) - 1
	if k < 0 {
		return 0
	}
	r := t.runs.at(k)
	return r.index + min(r.count, (ticks-r.time)/r.ticks)
}

// Item returns segment i, which must be below Len.
func (t *Template) Item(i int64) Item {
	at := t.Position(i)
	var buf [256]byte
	return Item{Kind: KindSegment, URL: string(t.URL.Append(buf[:0], at)), Start: at.Start, Duration: at.Duration, Sequence: at.Number}
}

// Match finds the segment that p spells as text, without allocating. P is t.URL
// or the result of its Map.
func (t *Template) Match(p Pattern, text string) (int64, bool) {
	rest, found := strings.CutPrefix(text, p.Literals[0])
	if !found || len(p.Fields) == 0 {
		return 0, false
	}
	// The next literal may start with digits, so the number can end after any of them.
	var value int64
	for n := 0; n < len(rest) && rest[n]-'0' <= 9 && value <= forever/10; n++ {
		value = value*10 + int64(rest[n]-'0')
		if !strings.HasPrefix(rest[n+1:], p.Literals[1]) {
			continue
		}
		if i, ok := t.Find(p.Fields[0], value); ok && p.spells(text, t.Position(i)) {
			return i, true
		}
	}
	return 0, false
}

// Complete returns when the clock completes segment i of a live stream. It is zero
// where being listed says so: in a static MPD, or in a timeline without low latency.
func (t *Template) Complete(i int64) time.Time {
	if listedWhole := i < t.written && t.early == 0; listedWhole || !t.live {
		return time.Time{}
	}
	at := t.Position(i)
	return t.epoch.Add(at.Start + at.Duration)
}

// Available returns the indexes from first up to end that the origin offers at now.
func (t *Template) Available(now time.Time) (first, end int64) {
	if !t.live {
		return 0, t.Len()
	}
	elapsed := clamp(now.Sub(t.epoch))
	end = t.EndedBy(elapsed + t.early)
	if t.written > 0 {
		// Packagers list a segment once they have it, and often run a little ahead
		// of their own clock. Only one that has not even begun is still to come.
		return 0, max(end, min(t.written, t.EndedBy(elapsed)+1))
	}
	if t.depth > 0 {
		// A segment stays for the depth of the buffer plus its own duration.
		first = max(0, t.EndedBy(elapsed-t.depth)-1)
	}
	return min(first, end), end
}

// Window returns the indexes from first up to end that the manifest lists at now:
// all that it spells out, and the newest of those that the clock has added.
func (t *Template) Window(now time.Time) (first, end int64) {
	first, end = t.Available(now)
	if !t.live {
		return first, end
	}
	end = max(end, t.written)
	return max(first, end-t.written-t.maxWindow), end
}
