package peer

import (
	"context"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

// worthSwapping is how many times more a segment must be worth than the one that
// it displaces. Without a margin, two that are alike would take turns.
const worthSwapping = 2

// A segment that there was no room for is looked up again after passedOverFor, in case its bytes have changed.
const maxPassedOver, passedOverFor = 1 << 16, 24 * time.Hour

// passing is what is remembered of such a segment.
type passing struct {
	key  segmentKey
	size int64
	at   time.Time
}

// Keep holds an on-demand segment for other peers, if there is room or it is
// worth more than one that is held. It reports whether the segment is held.
func (p *Peer) Keep(ctx context.Context, r Request) (bool, error) {
	if !p.awaitTracker(ctx) {
		return false, ctx.Err()
	}
	e := p.newErrand(r)
	p.mu.Lock()
	m := p.membership(e.folder.swarm)
	p.mu.Unlock()
	if m == nil || m.single {
		p.authorize(ctx, e.folder, e.Address)
	}

	if p.stillUnwanted(ctx, e.Address) {
		return false, nil
	}

	var description *wire.Description
	p.lookUp(ctx, *e.Lookup(), func(found *wire.Found) {
		description = &found.Description
		old := p.store.byAddress[e.Address]
		if s := p.store.segments[keyOf(found.Description)]; s != nil && s.whole() {
			p.publish(p.described(e, found))
		} else if old != nil && old.download == nil {
			p.drop(old) // the URL has other bytes now
		}
	})

	p.mu.Lock()
	s, size := p.store.byAddress[e.Address], e.folder.segmentBytes
	offered := s != nil && s.publishedIn != nil && s.publishedIn == p.membership(s.Swarm)
	if description != nil {
		size = description.Size
	}
	// One that is held and not offered is fetched again: the edge has forgotten it.
	room, bar := s != nil || p.store.fits(size, 1), -1.0
	if !offered && !room && description != nil {
		bar = p.store.bar(size)
		p.passedOver.Add(e.Address, passing{keyOf(*description), size, time.Now()})
	}
	p.mu.Unlock()

	if offered || !room && (bar < 0 || !p.outweighs(ctx, *description, bar)) {
		return offered, nil
	}
	data, ticketed, err := p.fetchWhole(ctx, e)
	p.mu.Lock()
	outgrown := room && s == nil && !p.store.fits(int64(len(data)), 1) // its size was a guess
	p.mu.Unlock()
	return ticketed && !outgrown && p.adopt(ctx, e, data, false), err
}

// stillUnwanted asks about a segment that was passed over by its id. A lookup would
// have the edge fetch it from the origin again, once it has forgotten it.
func (p *Peer) stillUnwanted(ctx context.Context, a Address) bool {
	p.mu.Lock()
	passed, ok := p.passedOver.Get(a)
	ok = ok && time.Since(passed.at) < passedOverFor && p.store.byAddress[a] == nil && !p.store.fits(passed.size, 1)
	bar := p.store.bar(passed.size)
	p.mu.Unlock()
	if !ok || bar < 0 {
		return ok
	}
	worths := p.appraise(ctx, passed.key.swarm, passed.key.id)
	return len(worths) == 1 && worths[0] <= bar
}

// bar is the worth that a segment must pass to displace one, or below 0 if it cannot.
func (st *store) bar(size int64) float64 {
	if least := st.least(); least != nil && size <= st.maxBytes {
		return worthSwapping * least.worth
	}
	return -1
}

func (p *Peer) outweighs(ctx context.Context, d wire.Description, bar float64) bool {
	worths := p.appraise(ctx, d.Swarm, d.Segment)
	return len(worths) == 1 && worths[0] > bar
}
