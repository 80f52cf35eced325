package policy

import (
	"math/rand/v2"
	"time"
)

const (
	// candidates is how many segments one decision compares, which keeps its
	// cost the same for any size of cache.
	candidates = 32
	// minSpan stands in for the time between first and last access until that
	// is long enough to give a rate. PROP divides by zero there.
	minSpan = time.Minute
	// newcomerShare is the part of the held bytes, newest first, that is
	// spared. A prefetched or live segment has no history yet, and would
	// otherwise leave before the viewers it was fetched for arrive.
	newcomerShare = 5
)

// popularity is the edge replacement of PROP (Guo, Chen and Zhang, 2006).
type popularity struct {
	held       []heldSegment
	position   map[uint64]int32
	absent     history
	heldBytes  int64
	addedBytes int64
	random     *rand.Rand
}

type heldSegment struct {
	Segment
	accesses
	addedAt int64 // addedBytes just after this segment came
}

// accesses is a segment's access record. Times are Unix nanoseconds.
type accesses struct {
	first, last int64
	requests    float32
	copies      float32 // bytes served, divided by the segment's size
}

func (a *accesses) record(s Segment, bytes, now int64) {
	if a.requests == 0 {
		a.first = now
	}
	a.last = now
	a.requests++
	if s.Size > 0 {
		a.copies += float32(bytes) / float32(s.Size)
	} else {
		a.copies++
	}
}

// value is PROP's p: the rate at which the segment was served, lowered once it
// has been idle for longer than its mean gap between requests.
func (a accesses) value(now int64) float64 {
	if a.requests == 0 {
		a.requests, a.copies = 1, 1 // it was stored because someone will want it
	}
	span := float64(max(a.last-a.first, int64(minSpan)))
	idle := float64(max(now-a.last, 1))
	return float64(a.copies) / span * min(1, span/float64(a.requests)/idle)
}

func newPopularity() *popularity {
	return &popularity{
		position: map[uint64]int32{},
		random:   rand.New(rand.NewPCG(1, 1)), // a fixed seed makes runs repeatable
	}
}

func (*popularity) sealed() {}

func (p *popularity) Access(s Segment, bytes int64, now time.Time) {
	if i, ok := p.position[s.ID]; ok {
		p.held[i].record(s, bytes, now.UnixNano())
		return
	}
	a := p.absent.take(s.ID, now.UnixNano())
	a.record(s, bytes, now.UnixNano())
	p.absent.put(s.ID, a)
}

func (p *popularity) Add(s Segment, now time.Time) {
	p.Remove(s.ID)
	a := p.absent.take(s.ID, now.UnixNano())
	if a.requests == 0 {
		a.first, a.last = now.UnixNano(), now.UnixNano()
	}
	p.heldBytes += s.Size
	p.addedBytes += s.Size
	p.position[s.ID] = int32(len(p.held))
	p.held = append(p.held, heldSegment{Segment: s, accesses: a, addedAt: p.addedBytes})
}

func (p *popularity) Remove(id uint64) {
	i, ok := p.position[id]
	if !ok {
		return
	}
	gone, last := p.held[i], p.held[len(p.held)-1]
	p.held[i], p.position[last.ID] = last, i
	p.held = p.held[:len(p.held)-1]
	delete(p.position, id)
	p.heldBytes -= gone.Size
	if gone.requests > 0 {
		p.absent.put(id, gone.accesses)
	}
}

func (p *popularity) Victim(now time.Time) (uint64, bool) {
	var victim *heldSegment
	for i := range min(len(p.held), candidates) {
		if len(p.held) > candidates {
			i = p.random.IntN(len(p.held))
		}
		if s := &p.held[i]; victim == nil || p.leavesBefore(s, victim, now.UnixNano()) {
			victim = s
		}
	}
	if victim == nil {
		return 0, false
	}
	return victim.ID, true
}

func (p *popularity) leavesBefore(a, b *heldSegment, now int64) bool {
	if p.isNewcomer(a) != p.isNewcomer(b) {
		return p.isNewcomer(b)
	}
	if va, vb := a.value(now), b.value(now); va != vb {
		return va < vb
	}
	return a.last < b.last || a.last == b.last && a.addedAt < b.addedAt
}

func (p *popularity) isNewcomer(s *heldSegment) bool {
	return p.addedBytes-s.addedAt <= p.heldBytes/newcomerShare
}
