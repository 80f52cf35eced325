package worth

import "time"

const (
	// maxRequests is where a record forgets its older half, so that it follows
	// a change of popularity.
	maxRequests = 256
	// minSpanSegments of a segment's durations stand in for the time between its first
	// and last access until that is long enough to give a rate.
	minSpanSegments = 10
	// usualDuration stands in for a duration that no manifest gave.
	usualDuration = 4 * time.Second
	// singleSpan is the gap in seconds that is assumed after a single request.
	singleSpan = 600
	// minPopularity keeps a logarithm finite: about one request in 30 years.
	minPopularity = 1e-9
)

// Record is a segment's access record. The zero value is that of a segment that
// nobody has asked for.
type Record struct {
	first, last float64 // Unix seconds
	requests    float32
}

// Add records a request, whether the edge or a peer serves it.
func (r *Record) Add(at time.Time) {
	now := seconds(at)
	switch {
	case r.requests == 0:
		r.first, r.last = now, now
	case r.requests >= maxRequests:
		r.first, r.requests = (r.first+r.last)/2, r.requests/2
	}
	r.first, r.last = min(r.first, now), max(r.last, now)
	r.requests++
}

// popularity is PROP's p, in requests a second: the rate at which the segment was
// asked for, lowered once it has been idle for longer than its mean gap. Players take
// segments whole, so the bytes served divided by the size are the requests.
func (s *Segment) popularity(now float64) float64 {
	if s.requests == 0 {
		return minPopularity
	}
	span := max(s.last-s.first, minSpanSegments*s.playSeconds())
	if s.requests == 1 {
		span = max(span, singleSpan)
	}
	return max(1/max(span/float64(s.requests), now-s.last), minPopularity)
}

func (s *Segment) playSeconds() float64 {
	if s.Duration <= 0 {
		return usualDuration.Seconds()
	}
	return s.Duration.Seconds()
}

func seconds(t time.Time) float64 { return float64(t.Unix()) + float64(t.Nanosecond())/1e9 }
