package prefetch

import (
	"context"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// A request this many segments behind or ahead of the last one is no jump.
	// Players send a few side by side, and what lies just ahead is being prefetched.
	segmentsBehind, segmentsAhead = 2, DefaultSegments + 1
	maxPlans                      = 16
	// planMemory is how long a place is remembered after its last request.
	planMemory = time.Minute
)

// A Position is a request for a segment of a title.
type Position struct {
	Rendition       string
	Start, Duration time.Duration
	Asked           time.Time
	// OneViewer says that the title is made for one viewer, so there are no look-alikes.
	OneViewer bool
}

// within reports whether p lies so many segments around q.
func (p Position) within(q Position, behind, ahead float64) bool {
	segments := float64(p.Start-q.Start) / float64(max(p.Duration, q.Duration, time.Second))
	return -behind <= segments && segments <= ahead
}

// Plans ties prefetches to the places that viewers have reached, and cancels those
// that a jump has outdated.
type Plans struct {
	mu      sync.Mutex
	viewers *lru.Cache[uint64, *viewer]
}

// A viewer is all who look alike in one title. It has a plan for each rendition and place.
type viewer struct {
	plans  []*plan // the oldest first
	jumped time.Time
	// crowded is when it last proved to be several viewers, whose requests only look like jumps.
	crowded time.Time
}

type plan struct {
	Position
	ctx    context.Context
	cancel context.CancelFunc
}

// NewPlans returns a table that holds so many viewers.
func NewPlans(viewers int) *Plans {
	table, _ := lru.New[uint64, *viewer](viewers) // fails only for a size below 1
	return &Plans{viewers: table}
}

// Reach records a viewer's request, and returns the context of the prefetches that
// follow it. A jump cancels the contexts of the places that the viewer has left.
func (t *Plans) Reach(id uint64, at Position) context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.viewer(id, at.Asked)
	known := v.planAt(at)
	looksLikeCrowd := known != nil || len(v.plans) == maxPlans
	switch {
	case known != nil && known.ctx.Err() == nil:
		known.Position = at
		return known.ctx
	case at.Asked.Before(v.jumped):
		// The reply to a request from before the jump has come late.
		outdated, cancel := context.WithCancel(context.Background())
		cancel()
		return outdated
	case !at.OneViewer && looksLikeCrowd:
		v.crowded = at.Asked
	case at.Asked.Sub(v.crowded) > planMemory:
		v.jump(at)
	}
	return v.add(at, known)
}

// Expect returns the context of prefetches at a place that the viewer is guessed to go to.
func (t *Plans) Expect(id uint64, at Position) context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.viewer(id, at.Asked)
	known := v.planAt(at)
	if known != nil && known.ctx.Err() == nil {
		return known.ctx
	}
	return v.add(at, known)
}

func (t *Plans) viewer(id uint64, now time.Time) *viewer {
	v, known := t.viewers.Get(id)
	if !known {
		v = new(viewer)
		t.viewers.Add(id, v)
	}
	v.plans = slices.DeleteFunc(v.plans, func(p *plan) bool { return now.Sub(p.Asked) > planMemory })
	return v
}

// planAt returns the newest plan that a request at this position continues, or nil.
func (v *viewer) planAt(at Position) *plan {
	for _, p := range slices.Backward(v.plans) {
		if p.Rendition == at.Rendition && at.within(p.Position, segmentsBehind, segmentsAhead) {
			return p
		}
	}
	return nil
}

// jump cancels the plans that are away from a position. Other tracks are buffered to other lengths.
func (v *viewer) jump(to Position) {
	for _, p := range v.plans {
		leftBehind := p.Rendition == to.Rendition || !to.within(p.Position, segmentsAhead, segmentsAhead)
		if leftBehind && p.ctx.Err() == nil {
			p.cancel()
			v.jumped = to.Asked
		}
	}
}

func (v *viewer) add(at Position, replaced *plan) context.Context {
	v.plans = slices.DeleteFunc(v.plans, func(p *plan) bool { return p == replaced })
	if len(v.plans) == maxPlans {
		v.plans = slices.Delete(v.plans, 0, 1)
	}
	p := &plan{Position: at}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	v.plans = append(v.plans, p)
	return p.ctx
}
