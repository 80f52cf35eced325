package tracker

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/index"
)

// stepBytes is how much of a script makes one message.
const stepBytes = 3

// act sends the message that a step of a script stands for.
func (e *testEdge) act(clients []*client, step []byte) {
	c, arg := clients[int(step[0])%len(clients)], int(step[2])
	other, swarm := clients[arg%len(clients)], []string{"live", "a"}[step[0]/8%2]
	url := fmt.Sprintf("/%s/%d.ts", swarm, arg%6)
	segment, _ := e.source.Describe(folder(swarm), url, 0, 0)
	id := describeIn(swarm, segment).text.Segment
	switch step[1] % 16 {
	case 0, 1:
		c.send(&wire.Join{ID: 1, Ticket: e.Ticket(folder(swarm)), Passive: arg%8 == 0})
	case 2:
		c.send(&wire.Leave{Swarm: swarm})
	case 3:
		c.send(&wire.Unpair{Peer: other.id, Reason: []wire.Reason{"", "", wire.Unreachable, wire.Lied}[arg/8%4]})
	case 4, 5, 6, 7:
		c.request(wire.Lookup{URL: url, Want: arg&8 == 0, Urgent: arg&48 == 0, Guessable: arg&64 == 0, Ahead: arg / 64})
	case 8:
		c.send(&wire.Publish{Swarm: swarm, Segment: id})
	case 9:
		c.send(&wire.Unpublish{Swarm: swarm, Segment: id})
	case 10, 11:
		c.send(&wire.Linked{Peer: other.id, RTTMs: int64(arg), TURN: arg > 240})
	case 12:
		c.send(&wire.Status{Uplink: int64(arg) << (arg % 44), ReceiveOnly: arg%5 == 0})
	case 13:
		c.send(&wire.Appraise{ID: 1, Swarm: swarm, Segments: []string{id, url}})
	case 14:
		c.send(&wire.Served{Swarm: swarm, Segment: id, Bytes: int64(arg) << 10})
	case 15:
		time.Sleep(time.Duration(arg*arg) * time.Millisecond / 8)
	}
}

// play runs a script of messages from eight viewers, some of them at once.
func play(t *testing.T, script []byte) {
	onEdge(t, Limits{MessagesPerSecond: 10_000}, func(t *testing.T, e *testEdge) {
		clients := make([]*client, 8)
		for i := range clients {
			v := from(fmt.Sprintf("192.0.2.%d", i/2))
			v.Links = 5
			clients[i] = e.connectAs(v)
			clients[i].join(folder("live"))
		}
		// Any longer, and a viewer could be closed for having no ticket.
		start := time.Now()
		for step := range slices.Chunk(script[:min(len(script), 400*stepBytes)], stepBytes) {
			if len(step) == stepBytes && time.Since(start) < defaultTiming.noTicket-10*time.Second {
				e.act(clients, step)
			}
		}
		checkWhatViewersWereTold(t, clients)
		e.checkDistributions()
		for _, c := range clients {
			c.ws.CloseNow()
		}
		synctest.Wait()
		if sets := e.index.(*index.Memory).Sets(); len(sets)+len(e.peers)+len(e.byAddress)+len(e.swarms)+len(e.groups) > 0 {
			t.Errorf("left sets %v, peers %v, addresses %v, swarms %v", sets, e.peers, e.byAddress, e.swarms)
		}
	})
}

// checkWhatViewersWereTold wants pairings to be mutual, and every source to be a
// partner when it is named.
func checkWhatViewersWereTold(t *testing.T, clients []*client) {
	type pairing struct{ viewer, partner, swarm string }
	offers := map[pairing]bool{}
	for _, c := range clients {
		for _, m := range c.drain() {
			var swarm string
			var named []string
			switch m := m.(type) {
			case *wire.Paired:
				offers[pairing{c.id, m.Peer, m.Swarm}] = m.Offer
			case *wire.Unpaired:
				delete(offers, pairing{c.id, m.Peer, m.Swarm})
			case *wire.Found:
				swarm, named = m.Swarm, slices.Concat(m.Holders, m.Relays)
			case *wire.Appoint:
				swarm, named = m.Swarm, without([]string{m.Parent}, "")
			}
			for _, id := range named {
				if _, paired := offers[pairing{c.id, id, swarm}]; !paired {
					t.Errorf("%s names a stranger", show(m))
				}
			}
		}
	}
	for p, offer := range offers {
		if theirs, ok := offers[pairing{p.partner, p.viewer, p.swarm}]; !ok || theirs == offer {
			t.Errorf("%+v: mutual %v, offers %v and %v", p, ok, offer, theirs)
		}
	}
}

func (e *testEdge) checkDistributions() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.peers) != 8 {
		e.t.Errorf("%d viewers are still connected", len(e.peers))
	}
	for _, s := range e.swarms {
		for _, f := range s.distributions {
			fetchers := 0
			for id, r := range f.relays {
				if r.fetches {
					fetchers++
				}
				if r.membership.ended || !r.membership.peer.uploads() || !e.index.HasHere(s.Relays(f.segment), id) {
					e.t.Errorf("%s should not be a relay", id)
				}
			}
			if fetchers != f.fetchers {
				e.t.Errorf("%d fetchers are counted as %d", fetchers, f.fetchers)
			}
		}
	}
}

func randomScript(seed byte) []byte {
	script := make([]byte, 300*stepBytes)
	rand.NewChaCha8([32]byte{seed}).Read(script)
	return script
}

// Its seeds are the quick property test.
func FuzzTraffic(f *testing.F) {
	for seed := range byte(12) {
		f.Add(randomScript(seed))
	}
	f.Fuzz(play)
}
