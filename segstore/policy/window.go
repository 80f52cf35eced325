package policy

import "time"

// window is the sliding window of Xu, Zhang, Liu, Qin and Ye (2010). Each live
// channel holds one run, which loses whichever end gets fewer requests.
//
// The channel with the fewest requests for each byte that it holds pays first,
// which shares space in proportion to requests. What is not live competes by its
// own requests for each byte.
type window struct{ runs }

func newWindow() *window { return &window{newRuns()} }

// The classes, in the order in which they give up segments.
const (
	// pastTheLag is a channel that holds more than its viewers' lags span.
	pastTheLag = iota
	withinItsShare
)

func (w *window) lagsOf(e *entry, now float64) *lags {
	r := w.renditions[e.rendition]
	if !e.live || r == nil || r.lags == nil {
		return nil
	}
	r.lags.refresh(now)
	return r.lags
}

func (w *window) rank(e *entry, now float64) rank {
	l := w.lagsOf(e, now)
	if l == nil {
		return rank{withinItsShare, e.rate(now) / max(float64(e.size), 1)}
	}
	in := w.byRendition[e.rendition]
	if excess := l.age(in.members[0].start, now) - l.span; excess > 0 {
		return rank{pastTheLag, -excess}
	}
	return rank{withinItsShare, l.requestRate / max(in.bytes, 1)}
}

func (w *window) Victim(at time.Time) (uint64, bool) {
	now := seconds(at)
	e := w.least(w.draw(), now, func(e *entry) rank { return w.rank(e, now) })
	if e == nil {
		return 0, false
	}
	l := w.lagsOf(e, now)
	if l == nil {
		return e.id, true
	}
	tail, head := w.end(e, false, now), w.end(e, true, now)
	if l.rate(head.start, now) < l.rate(tail.start, now) {
		return head.id, true
	}
	return tail.id, true
}
