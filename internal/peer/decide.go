package peer

import (
	"cmp"
	"slices"
	"time"
)

// These are the browser's own, so that a rehearsal foretells what browsers do.
const (
	// safety is buffer that is never spent on waiting.
	safety      = 700 * time.Millisecond
	minPatience = 150 * time.Millisecond
	// A player that waits much of a segment's duration concludes that the quality is too high.
	minDelay, maxDelay = 300 * time.Millisecond, 3 * time.Second
	delayPerDuration   = 0.6
)

// patience is how long a request may depend on peers. Zero means that it is urgent.
func patience(buffer, duration, edgeTime time.Duration) time.Duration {
	fallback := 2 * edgeTime
	delay := max(minDelay, min(maxDelay, time.Duration(delayPerDuration*float64(duration))))
	if wait := min(buffer-safety-fallback, delay+fallback); wait >= minPatience {
		return wait
	}
	return 0
}

const (
	// window is how many blocks of one segment are asked of one peer at once.
	window     = 8
	maxHolders = 3
)

// source is a partner that has a segment, or is getting it.
type source struct {
	id string
	// ready is false for a link that is still opening, or a peer that has just been busy.
	ready         bool
	holds, parent bool
	// cost orders holders among themselves, and relays among themselves.
	cost float64
	// asked counts its open transfers of this segment, and room how many more the link allows.
	asked, room int
}

// assign says whom to ask for each of n blocks, as far as there is room now. A
// parent gets them all, since the tracker has planned its load. Holders share
// them. Failing those, the best relay gets them.
func assign(sources []source, n int) (ids []string) {
	sources = slices.DeleteFunc(slices.Clone(sources), func(s source) bool { return !s.ready })
	rank := func(s source) int {
		switch {
		case s.parent:
			return 0
		case s.holds && s.asked > 0:
			return 1 // so as not to take up a slot at every holder in turn
		case s.holds:
			return 2
		}
		return 3
	}
	slices.SortFunc(sources, func(a, b source) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a.cost, b.cost)) })
	for i, s := range sources {
		if i > 0 && (i == maxHolders || sources[0].parent || !s.holds) {
			break
		}
		for range min(n-len(ids), window-s.asked, s.room) {
			ids = append(ids, s.id)
		}
	}
	return ids
}
