package prefetch

import "time"

// DefaultSegments bounds how far ahead of a viewer the edge fetches.
const DefaultSegments = 8

// Link is what has been measured of one connection to an origin. The zero value
// knows nothing.
type Link struct {
	delay float64 // seconds until the first byte
	// bytes and seconds are decayed sums, so that large replies weigh most.
	bytes, seconds float64
}

// Observe adds a finished fetch. Transfer is the time from its header to its end.
func (l *Link) Observe(bytes int64, delay, transfer time.Duration) {
	const kept = 0.7
	if !l.Known() || delay.Seconds() > l.delay {
		l.delay = delay.Seconds() // being late costs more than being early
	}
	l.delay = kept*l.delay + (1-kept)*delay.Seconds()
	l.bytes, l.seconds = kept*l.bytes+float64(bytes), kept*l.seconds+transfer.Seconds()
}

// ObserveAmong adds a fetch that was one of n at once. By itself it would have
// taken as long if connections are the limit, and an nth if they share one. Any
// estimate between the two stands, so that fetches which slow each other down do
// not call for more.
func (l *Link) ObserveAmong(n int, bytes int64, delay, transfer time.Duration) {
	if n > 1 && l.Known() {
		alone := func(expected, took time.Duration) time.Duration {
			return min(max(expected, took/time.Duration(n)), took)
		}
		delay, transfer = alone(l.Time(0), delay), alone(l.Time(bytes)-l.Time(0), transfer)
	}
	l.Observe(bytes, delay, transfer)
}

// TimeBudget is the longest that a segment may take over one connection before
// fetches must run side by side.
func TimeBudget(duration time.Duration) time.Duration { return duration * 9 / 10 }

// Known reports whether anything has been measured.
func (l Link) Known() bool { return l.bytes > 0 }

// Time returns how long a fetch is expected to take, or 0 if nothing is known.
func (l Link) Time(bytes int64) time.Duration {
	if !l.Known() {
		return 0
	}
	return time.Duration(min(l.delay+float64(bytes)*l.seconds/l.bytes, time.Hour.Seconds()) * float64(time.Second))
}

// Request is a viewer's request for a segment.
type Request struct {
	Duration time.Duration
	Bytes    int64
	// Gap is the time since the request for the segment before. It is 0 after a
	// start, a seek or a switch of quality.
	Gap time.Duration
}

// A Schedule says when to start fetching each segment after a request.
//
// It plans only until the viewer's next request is due, since that brings a new
// schedule. So a viewer who leaves stops the prefetch by doing nothing.
type Schedule struct {
	link    Link
	request Request
	// pace is wall time over media time.
	pace float64
	// due is when the next segment will be asked for, and horizon when the first will.
	due, horizon time.Duration
	begun        bool
}

// NewSchedule returns the schedule that follows r.
func NewSchedule(link Link, r Request) Schedule {
	s := Schedule{link: link, request: r, pace: 1}
	// A viewer who is filling its buffer asks again as soon as it has this one.
	if r.Duration > 0 && r.Gap >= r.Duration/2 {
		s.pace = min(float64(r.Gap)/float64(r.Duration), 1)
		s.due = s.scaled(r.Duration)
		s.horizon = s.due
	}
	return s
}

func (s *Schedule) scaled(d time.Duration) time.Duration { return time.Duration(float64(d) * s.pace) }

// Next takes the duration of the next segment, and returns how long after the
// request its fetch should start: as late as still arrives in time. It reports
// false once that can be left to a later schedule. It goes past the first
// segment only if one connection cannot keep up.
func (s *Schedule) Next(duration time.Duration) (start time.Duration, ok bool) {
	bytes := s.request.Bytes
	if s.request.Duration > 0 && duration > 0 {
		bytes = int64(float64(bytes) * min(float64(duration)/float64(s.request.Duration), 100))
	}
	// Both the origin and the player vary.
	start = s.due - s.link.Time(bytes)*3/2 - s.scaled(duration)/4
	s.due += s.scaled(max(duration, time.Millisecond))
	needed := !s.begun || s.link.Time(bytes) > TimeBudget(duration)
	s.begun = true
	return max(start, 0), needed && start <= s.horizon
}
