package peer

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// urgentLookup is how long a request that cannot wait gives the tracker. The
	// segment may be in memory already, and others may want to relay it.
	urgentLookup = 100 * time.Millisecond
	firstPending = 40 * time.Millisecond
	lastPending  = 320 * time.Millisecond
)

// Request is a player's request for one segment.
type Request struct {
	Address
	// Rendition tells renditions apart that share a folder.
	Rendition string
	// Duration is how long the segment plays, and Buffer how long the player can play without it.
	Duration, Buffer time.Duration
}

// Delivery is a segment's bytes, which must not be changed.
type Delivery struct {
	Data []byte
	// FromPeers counts those that came from peers, and not through TURN.
	FromPeers int64
}

// errand is a Request under way.
type errand struct {
	Request
	folder *folder
	// previous is the URL that was asked for before it in its folder.
	previous string
}

func (p *Peer) newErrand(r Request) errand {
	f, previous := p.use(r)
	return errand{r, f, previous}
}

// Get returns a segment: from peers if they deliver while the buffer lasts, and
// else from the edge. It fails only if the edge does.
func (p *Peer) Get(ctx context.Context, r Request) (Delivery, error) {
	e := p.newErrand(r)
	s, done := p.seek(ctx, e)
	if s != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return Delivery{}, ctx.Err()
		}
		if delivery, ok := p.deliver(s); ok {
			return delivery, nil
		}
	}
	data, ticketed, err := p.fetchWhole(ctx, e)
	if ticketed {
		p.mu.Lock()
		p.spawn(func() { p.adopt(p.life, e, data, s == nil) })
		p.mu.Unlock()
	}
	return Delivery{Data: data}, err
}

// seek asks the tracker, and sets off a download. It returns nil if the edge is the only way.
func (p *Peer) seek(ctx context.Context, e errand) (s *segment, done <-chan struct{}) {
	p.mu.Lock()
	wait := patience(e.Buffer, e.Duration, p.edgeTime)
	m := p.membership(e.folder.swarm)
	shareable := p.session != nil && e.folder.ticket != ""
	alone := m != nil && !p.hasPartners(e.folder.swarm) && p.store.byAddress[e.Address] == nil
	lookup := e.lookup(true, wait == 0)
	p.mu.Unlock()

	deadline := time.Now().Add(wait)
	ctx, cancel := context.WithTimeout(ctx, max(wait, urgentLookup))
	defer cancel()
	needsTicket := m == nil || m.single
	if !shareable || alone || needsTicket && (wait == 0 || !p.authorize(ctx, e.folder, e.Address)) {
		return nil, nil
	}
	p.lookUp(ctx, lookup, func(found *wire.Found) {
		s = p.described(e, found)
		done = p.want(s, e.folder, found, deadline)
	})
	return s, done
}

// lookup needs p.mu.
func (e errand) lookup(want, urgent bool) wire.Lookup {
	m := e.Lookup()
	m.Want, m.Urgent, m.Guessable = want, want && urgent, e.folder.guessable
	return *m
}

// lookUp asks until the edge has finished with the segment, or ctx ends. If the
// tracker describes it, then is called under p.mu.
func (p *Peer) lookUp(ctx context.Context, lookup wire.Lookup, then func(*wire.Found)) {
	if len(lookup.URL) > wire.MaxURLBytes {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	for pause := firstPending; ; pause = min(2*pause, lastPending) {
		m, pending := lookup, false
		p.ask(ctx, &m, &m.ID, func(answer wire.Message) {
			switch answer := answer.(type) {
			case *wire.Miss:
				pending = answer.Reason == wire.Pending
			case *wire.Found:
				if checkable(answer.Description) {
					then(answer)
				}
			}
		})
		if !pending || !site.Sleep(ctx, pause) {
			return
		}
	}
}

// described makes a place for the segment that an errand is for. It needs p.mu.
func (p *Peer) described(e errand, found *wire.Found) *segment {
	s := p.store.obtain(found.Description, time.Now())
	if old := p.store.byAddress[e.Address]; old != nil && old != s && old.download == nil {
		p.drop(old) // the URL has other bytes now
	}
	p.store.place(s, e.Address)
	e.folder.guessable, e.folder.segmentBytes = Guessed(found.Description, e.previous, e.URL), s.Size
	return s
}

func (p *Peer) deliver(s *segment) (Delivery, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !s.whole() {
		return Delivery{}, false
	}
	d := Delivery{Data: s.data, FromPeers: s.bytesFromPeers()}
	if d.FromPeers > 0 && !p.config.Seed && p.membership(s.Swarm) != nil {
		p.tell(&wire.Served{Swarm: s.Swarm, Segment: s.Segment, Bytes: d.FromPeers})
	}
	return d, true
}

// fetchWhole gets a segment from the edge, without a description.
func (p *Peer) fetchWhole(ctx context.Context, e errand) (data []byte, ticketed bool, err error) {
	began := time.Now()
	data, reply, err := p.config.Client.Get(ctx, e.URL, e.Range, site.MaxSegmentBytes)
	if err != nil {
		return nil, false, err
	}
	if e.Range.Length > 0 && int64(len(data)) != e.Range.Length {
		return nil, false, fmt.Errorf("%s: got %d bytes of a range of %d", site.Printable(e.URL), len(data), e.Range.Length)
	}
	p.accept(e.folder, reply.Ticket())
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timeEdge(time.Since(began))
	e.folder.segmentBytes = int64(len(data))
	return data, reply.Ticket() != "", nil
}

// timeEdge records how long the edge took for a whole segment. It needs p.mu.
func (p *Peer) timeEdge(took time.Duration) {
	if p.edgeTime == 0 {
		p.edgeTime = took
	}
	p.edgeTime += (took - p.edgeTime) / 3
}

// adopt checks bytes from the edge against their description, and publishes them.
func (p *Peer) adopt(ctx context.Context, e errand, data []byte, want bool) (held bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*answerWithin)
	defer cancel()
	if !p.awaitTracker(ctx) {
		return false
	}
	p.mu.Lock()
	lookup := e.lookup(want, true)
	p.mu.Unlock()
	p.lookUp(ctx, lookup, func(found *wire.Found) {
		s := p.described(e, found)
		if int64(len(data)) == s.Size {
			for i, block := range slices.Collect(slices.Chunk(data, wire.BlockBytes)) {
				s.put(i, block, fromEdge)
			}
		}
		switch {
		case s.download != nil:
			s.download.wake.ring()
		case s.whole():
			p.publish(s)
			p.wakeUploads()
		default:
			p.drop(s)
		}
		held = p.store.holds(s)
	})
	return held
}
