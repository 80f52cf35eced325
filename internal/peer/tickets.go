package peer

import (
	"cmp"
	"context"
	"time"

	"github.com/peeredge/peeredge/internal/peer/decide"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// idleAfter is how long a membership is renewed while nothing is asked for in its folder.
	idleAfter = 5 * time.Minute
	// retryTicket is the least time between two HEADs for a folder whose tickets are refused.
	retryTicket = 5 * time.Second
)

// folderKey names what one ticket covers.
type folderKey struct{ rendition, folder string }

// folder is what this viewer knows of one rendition's segments in one folder.
type folder struct {
	// latest is what was last asked for, on which tickets are renewed.
	latest    Address
	usedAt    time.Time
	ticket    string
	retriedAt time.Time
	swarm     string
	single    bool
	guessable bool
	// segmentBytes is the latest segment's size, as a guess at the next.
	segmentBytes int64
}

// membership is a place in a swarm. A renewal keeps it, so it is also the mark
// of what has been published there.
type membership struct {
	peer    *Peer
	folder  *folder
	ahead   decide.Ahead
	single  bool
	expires time.Time
}

// membership returns nil for a swarm that the peer is not in. It needs p.mu.
func (p *Peer) membership(swarm string) *membership {
	if p.session == nil {
		return nil
	}
	return p.session.swarms[swarm]
}

// use records a request in its folder, and returns the URL before it.
func (p *Peer) use(r Request) (f *folder, previous string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	path, _, _ := split(r.URL)
	key := folderKey{r.Rendition, path}
	f, known := p.folders.Get(key)
	if !known {
		f = new(folder)
		p.folders.Add(key, f)
	}
	previous, f.latest, f.usedAt = f.latest.URL, r.Address, time.Now()
	return f, previous
}

// accept joins with a ticket from the edge.
func (p *Peer) accept(f *folder, ticket string) {
	if ticket == "" {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keep(f, ticket)
	p.join(f)
}

// authorize asks the edge whether this viewer may have a segment, and joins with
// the ticket that says so. A lookup that follows need not wait for the answer.
func (p *Peer) authorize(ctx context.Context, f *folder, a Address) bool {
	ticket, _ := p.config.Client.Ticket(ctx, a.URL, a.Range) // the request for the segment itself will say what is wrong
	if ticket == "" {
		return false
	}
	behindCache := p.behindCache.Load()
	if behindCache {
		// Where no other is to be had, a ticket that others hold too is better than none.
		own, _ := p.config.Client.Exchange(ctx, a.URL, a.Range, ticket)
		ticket = cmp.Or(own, ticket)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keep(f, ticket)
	if behindCache {
		p.join(f)
		return true
	}
	p.present(f, true, func() {
		p.behindCache.Store(true)
		p.refresh(f)
	})
	return true
}

// keep needs p.mu, as do the functions below.
func (p *Peer) keep(f *folder, ticket string) {
	f.ticket = ticket
	p.ticketed.notify()
}

func (p *Peer) join(f *folder) {
	p.present(f, false, func() {
		if time.Since(f.retriedAt) >= retryTicket {
			f.retriedAt = time.Now()
			p.refresh(f)
		}
	})
}

// present joins with the folder's ticket. With fresh, the tracker refuses one that a cache has repeated.
func (p *Peer) present(f *folder, fresh bool, refused func()) {
	s := p.session
	if s == nil {
		return
	}
	p.tell(&wire.Join{Ticket: f.ticket, Fresh: fresh, ID: s.expect(func(answer wire.Message) {
		if joined, ok := answer.(*wire.Joined); ok {
			p.joined(s, f, joined)
		} else {
			refused()
		}
	})})
}

func (p *Peer) joined(s *session, f *folder, joined *wire.Joined) {
	m := s.swarms[joined.Swarm]
	if m == nil {
		m = &membership{peer: p, single: joined.Single}
		s.swarms[joined.Swarm] = m
		p.spawn(func() { p.republish(joined.Swarm, m) })
	}
	m.folder, m.expires = f, time.Now().Add(time.Duration(joined.ExpiresInMs)*time.Millisecond)
	f.swarm, f.single = joined.Swarm, joined.Single
	if joined.ICEServers != nil {
		s.turn = joined.ICEServers
	}
	for _, other := range p.partners {
		if !other.orphanedUntil.IsZero() {
			other.remove()
		}
	}
}

func (p *Peer) renew(m *membership) {
	if m != nil && time.Since(m.folder.usedAt) < idleAfter {
		p.refresh(m.folder)
	}
}

func (p *Peer) refresh(f *folder) {
	latest := f.latest
	p.spawn(func() { p.authorize(p.life, f, latest) })
}

// rejoin presents the latest tickets on a new connection. Where the edge has
// restarted they are refused, and replaced.
func (p *Peer) rejoin() {
	for _, f := range p.folders.Values() {
		if f.ticket != "" && time.Since(f.usedAt) < idleAfter {
			f.retriedAt = time.Time{}
			p.join(f)
		}
	}
}

func (p *Peer) hasPartners(swarm string) bool {
	for _, other := range p.partners {
		if _, paired := other.swarms[swarm]; paired {
			return true
		}
	}
	return false
}
