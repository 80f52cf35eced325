package worth

import (
	"fmt"
	"time"
)

// Merge adds the requests of another edge's record.
func (r *Record) Merge(other Record) {
	switch {
	case other.requests == 0:
	case r.requests == 0:
		*r = other
	default:
		r.first, r.last, r.requests = min(r.first, other.first), max(r.last, other.last), r.requests+other.requests
	}
}

// Idle is the time since the last request.
func (r *Record) Idle(now time.Time) time.Duration {
	return now.Sub(time.UnixMilli(int64(r.last * 1000)))
}

// Text returns the record as edges exchange it: the first and the last request in
// Unix seconds, and their number. Later releases may add fields at the end.
func (r *Record) Text() string { return fmt.Sprintf("%.3f %.3f %g", r.first, r.last, r.requests) }

// ParseRecord reads [Record.Text]. Anything else is a record without requests.
func ParseRecord(text string) (r Record) {
	const farFuture = 1 << 40
	_, err := fmt.Sscan(text, &r.first, &r.last, &r.requests)
	if err == nil && 0 <= r.first && r.first <= r.last && r.last < farFuture && 1 <= r.requests && r.requests <= 2*maxRequests {
		return r
	}
	return Record{}
}
