package peer

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/peer/decide"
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
	// Buffer is how long the player can play without it.
	Buffer time.Duration
}

// Delivery is a segment's bytes, which must not be changed.
type Delivery struct {
	Data []byte
	// FromPeers counts those that came from peers, and not through TURN.
	FromPeers int64
}

// request is a Request under way.
type request struct {
	Request
	folder *folder
	// previous is the URL that was asked for before it in its folder.
	previous string
}

func (p *Peer) newRequest(r Request) request {
	f, previous := p.use(r)
	return request{r, f, previous}
}

// Get returns a segment: from peers if they deliver while the buffer lasts, and
// else from the edge. It fails only if the edge does.
func (p *Peer) Get(ctx context.Context, r Request) (Delivery, error) {
	e := p.newRequest(r)
	s, done := p.seek(ctx, e)
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return Delivery{}, ctx.Err()
		}
	}
	if s != nil {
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

// seek asks the tracker, and sets off a download. It returns no segment if the edge is
// the only way, and no channel if there is nothing to wait for.
func (p *Peer) seek(ctx context.Context, e request) (s *segment, done <-chan struct{}) {
	p.mu.Lock()
	beganMs := p.nowMs()
	need := decide.Need{BufferMs: milliseconds(e.Buffer), EdgeMs: p.edgePace.EdgeMs(e.folder.segmentBytes), DurationMs: math.Inf(1)}
	wait := duration(decide.PatienceMs(need))
	m := p.membership(e.folder.swarm)
	shareable := p.session != nil && e.folder.ticket != ""
	alone := m != nil && !p.hasPartners(e.folder.swarm) && p.store.byAddress[e.Address] == nil
	lookup := p.lookupFor(e, true, wait == 0)
	p.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, max(wait, urgentLookup))
	defer cancel()
	needsTicket := m == nil || m.single
	getsTicket := func() bool { return wait > 0 && p.authorize(ctx, e.folder, e.Address) }
	if !shareable || alone {
		return nil, nil
	}
	if needsTicket && !getsTicket() {
		return nil, nil
	}
	p.lookUp(ctx, lookup, func(found *wire.Found) {
		s = p.place(e, found)
		if wait > 0 { // the size was a guess until now
			need.EdgeMs, need.DurationMs = p.edgePace.EdgeMs(found.Size), float64(found.DurationMs)
		}
		if d := p.start(s, e.folder); d != nil {
			d.holders, d.relays = found.Holders, append(d.relays, found.Relays...)
			d.deadlineMs, d.mayFetch, d.playerWaits = beganMs+decide.PatienceMs(need), true, true
			done = d.done
		} else {
			p.membership(s.Swarm).fetchAhead()
		}
	})
	return s, done
}

// start returns s's download, which may be new. It is nil if s is whole, or the peer is closed.
// It needs p.mu.
func (p *Peer) start(s *segment, f *folder) *download {
	if s.whole() && s.download == nil {
		p.publish(s)
		return nil
	}
	if s.download == nil {
		d := &download{
			peer: p, segment: s, folder: f, failures: map[*partner]int{}, transfers: map[int]*transfer{},
			wake: newSignal(), done: make(chan struct{}),
		}
		if !p.spawn(d.run) {
			return nil
		}
		s.download = d
		p.makeRoom()
		p.uploader.wake()
	}
	s.download.session, s.download.described = p.session, p.session.described
	s.download.wake.notify()
	return s.download
}

// lookupFor needs p.mu. A seed has no player to fetch ahead of.
func (p *Peer) lookupFor(e request, want, urgent bool) wire.Lookup {
	m := e.Lookup()
	m.Want, m.Urgent, m.Guessable = want, want && urgent, e.folder.guessable
	if want && !p.config.Seed {
		m.Ahead = wire.MaxAhead
	}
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
				if p.store.admits(answer.Description) {
					then(answer)
				}
			}
		})
		if !pending || !site.Sleep(ctx, pause) {
			return
		}
	}
}

// place makes a place for the segment that a request is for, and expects those that follow. It needs p.mu.
func (p *Peer) place(e request, found *wire.Found) *segment {
	s := p.store.obtain(found.Description)
	if old := p.store.byAddress[e.Address]; old != nil && old != s && old.download == nil {
		p.drop(old) // the URL has other bytes now
	}
	p.store.place(s, e.Address)
	s.wanted = true
	if m := p.membership(s.Swarm); m != nil {
		m.expect(found)
	}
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
func (p *Peer) fetchWhole(ctx context.Context, e request) (data []byte, ticketed bool, err error) {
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
	p.timeEdge(began, reply, int64(len(data)))
	p.noteReceived(began, reply, int64(len(data)))
	e.folder.segmentBytes = int64(len(data))
	p.mu.Unlock()

	ticket := p.config.Client.TicketAfter(ctx, reply, e.URL, e.Range)
	cured := ticket != reply.Ticket()
	if cured {
		p.accept(e.folder, ticket)
	}
	if obstacle := reply.Header.Get(wire.UnsharedHeader); obstacle != "" && !cured {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.countTrouble(wire.Reason(obstacle))
	}
	return data, ticket != "", nil
}

// timeEdge records how long the edge took for a whole segment. It needs p.mu.
func (p *Peer) timeEdge(began time.Time, reply *site.Reply, bytes int64) {
	p.edgePace = p.edgePace.With(decide.Pace{
		LatencyMs: milliseconds(reply.HeadersAt.Sub(began)), Bytes: float64(bytes), TransferMs: milliseconds(time.Since(reply.HeadersAt)),
	})
}

// adopt checks bytes from the edge against their description, and publishes them.
func (p *Peer) adopt(ctx context.Context, e request, data []byte, want bool) (held bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*answerWithin)
	defer cancel()
	if !p.awaitTracker(ctx) {
		return false
	}
	p.mu.Lock()
	lookup := p.lookupFor(e, want, true)
	p.mu.Unlock()
	p.lookUp(ctx, lookup, func(found *wire.Found) {
		s := p.place(e, found)
		if int64(len(data)) == s.Size {
			for i, block := range slices.Collect(slices.Chunk(data, wire.BlockBytes)) {
				s.put(i, block, fromEdge)
			}
		}
		switch {
		case s.download != nil:
			s.download.wake.notify()
		case s.whole():
			p.publish(s)
			p.uploader.wake()
		default:
			p.drop(s)
			p.withdraw(s)
		}
		held = p.store.holds(s)
		p.membership(s.Swarm).fetchAhead()
	})
	return held
}
