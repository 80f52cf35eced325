package peer

import (
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/peer/decide"
	"github.com/peeredge/peeredge/internal/wire"
)

var errOtherBytes = errors.New("the edge sent other bytes than it had described")

// download is one segment on its way. Its methods need p.mu, but for run and fetchBlocks.
type download struct {
	peer    *Peer
	segment *segment
	folder  *folder
	// deadlineMs is when it stops waiting for peers, and mayFetch whether it then goes to the edge.
	deadlineMs            float64
	mayFetch, playerWaits bool
	// retry says that if it fails, the segment is fetched ahead from whoever comes to hold it.
	retry bool
	// afterwards, if set, is called when it has ended.
	afterwards func()

	holders, relays []string
	// used has the partners in the order in which they were first asked.
	used      []*partner
	failures  map[*partner]int
	transfers map[int]*transfer // by block

	// described is the count of descriptions on session when this one came.
	session   *session
	described int

	wake signal
	done chan struct{}
}

func (d *download) run() {
	p, s := d.peer, d.segment
	p.mu.Lock()
	defer p.mu.Unlock()
	for first := true; d.step(); first = false {
		if first { // now that it has had the first pick of the peers
			p.membership(s.Swarm).fetchAhead()
		}
		p.mu.Unlock()
		d.wake.wait(p.life, duration(decide.TickMs))
		p.mu.Lock()
	}
	for _, t := range d.transfers {
		t.release()
	}
	for fetching := d.mayFetch; fetching && !s.whole(); {
		first, end := s.gap()
		address := s.address
		p.membership(s.Swarm).fetchAhead()
		p.mu.Unlock()
		fetching = d.fetchBlocks(address, first, end) == nil // whoever waits asks again, and learns why
		p.mu.Lock()
	}
	d.finish()
}

// finish offers the segment, or takes back the promise of it. What has arrived stays for the next attempt.
func (d *download) finish() {
	p, s := d.peer, d.segment
	s.download = nil
	remembered := d.session == p.session && d.session.described-d.described < p.limits.Described/2
	switch {
	case !s.whole():
		p.withdraw(s)
	case remembered:
		p.publish(s)
	default:
		p.spawn(func() { p.offerAgain(s) })
	}
	if d.afterwards != nil {
		d.afterwards()
	}
	m := p.membership(s.Swarm)
	if m != nil && d.retry && !s.whole() {
		m.ahead.Retry(s.Description, p.nowMs())
	}
	m.fetchAhead()
	close(d.done)
}

// step asks peers for what it can, and reports whether there is anything to wait for.
func (d *download) step() bool {
	p, s := d.peer, d.segment
	if s.whole() || p.life.Err() != nil {
		return false
	}
	var missing []int
	for block, from := range s.blocks {
		if from == absent {
			missing = append(missing, block)
		} else if t := d.transfers[block]; t != nil {
			t.release()
		}
	}
	partners, sources := d.sources()
	asks, wait := decide.Schedule(sources, missing, d.deadlineMs-p.nowMs(), d.playerWaits)
	for _, ask := range asks {
		if earlier := d.transfers[ask.Block]; earlier != nil {
			earlier.release()
		}
		other := partners[ask.Source]
		other.ask(s, ask.Block, d.isHolder(other))
		if !slices.Contains(d.used, other) {
			d.used = append(d.used, other)
		}
	}
	return wait
}

func (d *download) isHolder(other *partner) bool {
	return other.held.Contains(keyOf(d.segment.Description)) || slices.Contains(d.holders, other.id)
}

// sources lists the partners that could help now or soon. A source's ID is its place in partners.
func (d *download) sources() (partners []*partner, sources []decide.Source) {
	for id, other := range d.peer.partners {
		_, paired := other.swarms[d.segment.Swarm]
		holds, relay, ready := d.isHolder(other), slices.Index(d.relays, id), other.ready()
		hasBlocks := holds || relay >= 0
		if !paired || !hasBlocks || ready == decide.No || d.failures[other] >= decide.MaxBusy {
			continue
		}
		source := decide.Source{
			ID: len(partners), Holds: holds, Soon: ready == decide.Soon, TURN: other.turn,
			BytesPerMs: other.state.BytesPerMs(d.peer.nowMs(), len(other.transfers) > 0), RTTMs: other.state.RTTMs,
			Used: slices.Index(d.used, other) + 1, Relay: relay, Random: rand.Float64(),
		}
		for _, t := range other.transfers {
			if t.download == d {
				source.Asked = append(source.Asked, t.block)
			} else {
				source.Backlog++
			}
		}
		partners, sources = append(partners, other), append(sources, source)
	}
	return partners, sources
}

// fetchBlocks gets the blocks from first up to end from the edge, and passes each on as it comes.
func (d *download) fetchBlocks(address Address, first, end int) error {
	p, s := d.peer, d.segment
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
	p.accept(d.folder, reply.Ticket())
	buffer := make([]byte, wire.BlockBytes)
	for i := first; i < end; i++ {
		block := buffer[:len(s.block(i))]
		if _, err := io.ReadFull(reply, block); err != nil {
			return err
		}
		p.mu.Lock()
		right := s.put(i, block, fromEdge)
		if all && i == end-1 {
			p.timeEdge(began, reply, s.Size)
		}
		if i == end-1 {
			p.noteReceived(began, reply, min(int64(end)*wire.BlockBytes, s.Size)-int64(first)*wire.BlockBytes)
		}
		p.uploader.wake()
		p.mu.Unlock()
		if !right {
			return errOtherBytes
		}
	}
	_, _ = reply.Read(buffer) // a connection is used again only if its body was read to the end
	return nil
}
