package policy

import (
	"math"
	"time"
)

// hyper is the replacement of Hyper Proxy (Chen, Shen, Wee and Zhang, 2006). It
// ranks renditions, and takes the last held segment of the lowest.
type hyper struct{ runs }

func newHyper() *hyper { return &hyper{newRuns()} }

// The lists, in the order in which they give up segments.
const (
	basicList = iota
	premiumList
	// priorityList is the part of the premium list that holds no more than its prefetching length.
	priorityList
)

// prefetchingLength is the prefix of r that must be held for play without a stall
// over one connection to the origin.
func prefetchingLength(r *rendition, e *entry) float64 {
	if e.fetch <= e.duration {
		return 0
	}
	return (r.end - r.start) * float64(1-e.duration/e.fetch)
}

// meanWatched is the media that one viewing takes, in whole segments. Viewings
// under way count as half done.
func meanWatched(r *rendition, e *entry) float64 {
	duration := float64(e.duration)
	return max(math.Round(r.watched/max(r.viewings-float64(len(r.viewers))/2, 1)/duration), 1) * duration
}

func (h *hyper) rank(e *entry, now float64) rank {
	r := h.renditions[e.rendition]
	if r == nil {
		if e.requests > 1 && e.rendition == 0 {
			return rank{premiumList, e.rate(now)}
		}
		return rank{basicList, e.rate(now)}
	}
	held, viewings := h.byRendition[e.rendition].media, max(r.viewings, 1)
	span := max(r.lastViewing-r.firstViewing, minSpanSegments*float64(e.duration))
	idle := max(now-r.lastViewing, 1e-9)
	if e.live {
		idle = max(now-r.seen, 1e-9) // a channel's viewers stay without starting anew
	}
	utility := viewings / span * meanWatched(r, e) * min(1, span/viewings/idle) / held
	base := r.base
	if base == 0 {
		base = meanWatched(r, e)
	}
	switch {
	case viewings < 2:
		return rank{basicList, utility * singleRequest}
	case r.lags != nil:
		// A channel needs no more than its viewers' lags span.
		if held > r.lags.span || idle > r.lags.span {
			return rank{basicList, utility}
		}
		return rank{premiumList, utility}
	case held <= prefetchingLength(r, e):
		return rank{priorityList, utility}
	case held <= max(e.startupLength(), 2*base):
		return rank{premiumList, utility}
	}
	return rank{basicList, utility}
}

func (h *hyper) Victim(at time.Time) (uint64, bool) {
	now := seconds(at)
	e := h.least(h.draw(), now, func(e *entry) rank { return h.rank(e, now) })
	if e == nil || e.rendition == 0 {
		return idOf(e)
	}
	// Lazy segmentation: the base length is fixed when a rendition with a mean
	// to go by is first cut, and again if viewers come to watch past its threshold.
	if r := h.renditions[e.rendition]; r != nil && r.viewings >= 2 && meanWatched(r, e) > 2*r.base {
		r.base = meanWatched(r, e)
	}
	// What a live channel needs least is its oldest segment.
	return idOf(h.end(e, !e.live, now))
}
