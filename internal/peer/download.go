package peer

import (
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// tick is how often a download looks at the clock when nothing happens.
	tick = 100 * time.Millisecond
	// relayFor is how long the tracker counts on a relay.
	relayFor = 6 * time.Second
	// silence is how long a peer that owes blocks may send next to nothing.
	silence = 2 * time.Second
	// maxSetbacks is how often a peer may be busy before a download leaves it alone.
	maxSetbacks = 4
)

var errOtherBytes = errors.New("the edge sent other bytes than it had described")

// download is one segment on its way.
type download struct {
	folder *folder
	// deadline is when it stops waiting for peers, and mayFetch whether it then goes to the edge.
	deadline time.Time
	mayFetch bool

	parent          string
	holders, relays []string
	setbacks        map[*partner]int
	pulls           map[int]*pull // by block

	// described is the count of descriptions on session when this one came.
	session   *session
	described int

	wake alarm
	done chan struct{}
}

// start returns s's download, which may be new, or nil if the peer is closed.
// Like all below that do no I/O, it needs p.mu.
func (p *Peer) start(s *segment, f *folder) *download {
	if s.download == nil {
		d := &download{folder: f, setbacks: map[*partner]int{}, pulls: map[int]*pull{}, wake: newAlarm(), done: make(chan struct{})}
		if !p.spawn(func() { p.run(s, d) }) {
			return nil
		}
		s.download = d
		p.trim()
		p.wakeUploads()
	}
	s.download.session, s.download.described = p.session, p.session.described
	s.download.wake.ring()
	return s.download
}

// want gets s for a player, and returns a channel that is closed when that has ended.
func (p *Peer) want(s *segment, f *folder, found *wire.Found, deadline time.Time) <-chan struct{} {
	if s.whole() && s.download == nil {
		p.publish(s)
	} else if d := p.start(s, f); d != nil {
		d.holders, d.relays = found.Holders, append(d.relays, found.Relays...)
		d.deadline, d.mayFetch = deadline, true
		return d.done
	}
	done := make(chan struct{})
	close(done)
	return done
}

// appointed takes this viewer's place in a live segment's relay tree.
func (p *Peer) appointed(a *wire.Appoint) {
	m := p.membership(a.Swarm)
	if m == nil || !checkable(a.Description) {
		return
	}
	now := time.Now()
	s := p.store.obtain(a.Description, now)
	if address, ok := compose(a.Description, m.folder.latest.URL); ok && s.address.URL == "" {
		p.store.place(s, address)
	}
	if s.whole() && s.download == nil {
		p.publish(s)
		return
	}
	d := p.start(s, m.folder)
	switch {
	case d == nil:
	case a.Parent == "":
		d.deadline, d.mayFetch = now, s.address.URL != ""
		p.stats.FirstFetches++
	case d.mayFetch:
		d.parent = a.Parent
	default:
		d.parent, d.deadline = a.Parent, now.Add(max(relayFor, time.Duration(a.DurationMs)*time.Millisecond))
	}
}

func (p *Peer) run(s *segment, d *download) {
	p.mu.Lock()
	for p.step(s, d, time.Now()) {
		p.mu.Unlock()
		d.wake.wait(p.life, tick)
		p.mu.Lock()
	}
	for _, pull := range d.pulls {
		if other := pull.partner; !s.whole() && other.heardAt.Before(pull.askedAt) && time.Since(pull.askedAt) >= silence/2 {
			other.letDown(pull, wire.Dripped)
		} else {
			pull.cancel()
		}
	}
	for fetching := d.mayFetch; fetching && !s.whole(); {
		first, end := s.gap()
		address := s.address
		p.mu.Unlock()
		fetching = p.fetchBlocks(s, d.folder, address, first, end) == nil // whoever waits asks again, and learns why
		p.mu.Lock()
	}
	s.download = nil
	remembered := d.session == p.session && d.session.described-d.described < p.limits.Described/2
	switch {
	case !s.whole():
		p.drop(s)
	case remembered:
		p.publish(s)
	default:
		p.spawn(func() { p.offerAgain(s) })
	}
	p.mu.Unlock()
	close(d.done)
}

// step asks peers for what it can, and reports whether there is anything to wait for.
func (p *Peer) step(s *segment, d *download, now time.Time) bool {
	if s.whole() || !now.Before(d.deadline) || p.life.Err() != nil {
		return false
	}
	d.dropSilent(p.sources(s, d, now), now)
	var unasked []int
	for block, from := range s.blocks {
		if from == absent && d.pulls[block] == nil {
			unasked = append(unasked, block)
		}
	}
	sources := p.sources(s, d, now)
	for i, id := range assign(sources, len(unasked)) {
		other := p.partners[id]
		other.ask(s, unasked[i], other.holds(s, d), now)
	}
	return len(d.pulls) > 0 || len(sources) > 0
}

// sources lists the partners that could help now or soon.
func (p *Peer) sources(s *segment, d *download, now time.Time) (sources []source) {
	for id, other := range p.partners {
		_, paired := other.swarms[s.Swarm]
		holds, relay := other.holds(s, d), slices.Index(d.relays, id)
		if !paired || !holds && relay < 0 && id != d.parent || d.setbacks[other] >= maxSetbacks || other.blocked(now) {
			continue
		}
		found := source{
			id: id, ready: other.open && !now.Before(other.busyUntil), holds: holds, parent: id == d.parent,
			cost: float64(relay), room: wire.MaxTransfers - len(other.pulls),
		}
		if holds {
			// Chance spreads the viewers of one segment over holders that are alike.
			found.cost = (other.rtt + 10*time.Millisecond).Seconds() * float64(1+len(other.pulls)) * (1 + rand.Float64())
			if other.turn {
				found.cost *= 100
			}
		}
		for _, pull := range other.pulls {
			if pull.segment == s {
				found.asked++
			}
		}
		sources = append(sources, found)
	}
	return sources
}

// dropSilent gives up on holders that deliver nothing. A relay may itself be
// waiting, so it is left only for a holder.
func (d *download) dropSilent(sources []source, now time.Time) {
	for _, pull := range d.pulls {
		other := pull.partner
		if now.Sub(pull.askedAt) < silence || now.Sub(other.heardAt) < silence {
			continue
		}
		if pull.held || slices.ContainsFunc(sources, func(s source) bool { return s.holds && s.ready && s.id != other.id }) {
			other.letDown(pull, wire.Dripped)
		}
	}
}

// fetchBlocks gets the blocks from first up to end from the edge, and passes each on as it comes.
func (p *Peer) fetchBlocks(s *segment, f *folder, address Address, first, end int) error {
	began, part, all := time.Now(), address.Range, first == 0 && end == len(s.blocks)
	if !all {
		from, to := int64(first)*wire.BlockBytes, min(int64(end)*wire.BlockBytes, s.Size)
		part = manifest.Range{Offset: part.Offset + from, Length: to - from}
	}
	reply, err := p.config.Client.Open(p.life, http.MethodGet, address.URL, part)
	if err != nil {
		return err
	}
	defer reply.Close()
	p.accept(f, reply.Ticket())
	buffer := make([]byte, wire.BlockBytes)
	for i := first; i < end; i++ {
		block := buffer[:len(s.block(i))]
		if _, err := io.ReadFull(reply, block); err != nil {
			return err
		}
		p.mu.Lock()
		right := s.put(i, block, fromEdge)
		if all && i == end-1 {
			p.timeEdge(time.Since(began))
		}
		p.wakeUploads()
		p.mu.Unlock()
		if !right {
			return errOtherBytes
		}
	}
	_, _ = reply.Read(buffer) // a connection is used again only if its body was read to the end
	return nil
}
