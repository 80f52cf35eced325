package tracker

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/peeredge/peeredge/internal/wire"
)

func quoted(length int) []byte { return []byte(`"` + strings.Repeat("<", length-2) + `"`) }

func TestPairedPeersSignalEachOther(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		a, b := e.viewer(folder("a")), e.viewer(folder("a"))
		a.expectOnly(a.pairedWith(b, "a"))
		b.expectOnly(b.pairedWith(a, "a"))

		a.send(&wire.Signal{To: b.id, From: "someone else", Data: []byte(`{"sdp":"v=0"}`)})
		b.expectOnly(&wire.Signal{From: a.id, Data: []byte(`{"sdp":"v=0"}`)})
		b.send(&wire.Signal{To: a.id, Data: quoted(wire.MaxSignalBytes)})
		a.expectOnly(&wire.Signal{From: b.id, Data: quoted(wire.MaxSignalBytes)})

		b.send(&wire.Signal{To: a.id, Data: quoted(wire.MaxSignalBytes + 1)})
		b.expectOnly(&wire.Refused{Request: "signal", Reason: wire.TooLarge})
		a.expectOnly()
	})
}

func TestSignalsReachNobodyElse(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		otherSite := folder("a")
		otherSite.Site = "other.test"
		c, former := e.pair(folder("a"))
		former.send(&wire.Leave{Swarm: "a"})
		former.drain()
		c.drain()
		for _, stranger := range []*client{c, former, e.connect(), e.viewer(folder("b")), e.viewer(otherSite)} {
			for _, ends := range [][2]*client{{c, stranger}, {stranger, c}} {
				ends[0].send(&wire.Signal{To: ends[1].id, Data: []byte("1")})
				ends[0].expectOnly(&wire.Refused{Request: "signal", Reason: wire.NotPaired})
				ends[1].expectOnly()
			}
		}
	})
}

func TestDroppedLinkEndsInEverySwarmAndRestsForAMinute(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		a, b := e.pair(folder("video"))
		a.join(folder("audio"))
		b.join(folder("audio"))
		a.expectOnly(a.pairedWith(b, "audio"))
		a.hold("/video/1.ts")
		b.drain()

		a.send(&wire.Unpair{Peer: b.id})
		if got := b.drain(); count[*wire.Unpaired](got) != 2 {
			t.Fatalf("got %s, want unpaired twice", show(got...))
		}
		b.join(folder("video"))
		b.expectHolders("/video/1.ts")
		time.Sleep(avoidFor)
		b.expectHolders("/video/1.ts", a)
	})
}

func TestViewerGetsNoMorePartnersThanItsLinks(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.connectAs(Viewer{Site: testSite, Links: 2})
		c.join(folder("a"))
		for range 5 {
			e.viewer(folder("a"))
		}
		if n := count[*wire.Paired](c.drain()); n != 2 {
			t.Errorf("%d partners, want 2", n)
		}
	})
}

func TestNewcomerIsPairedWithThoseWhoHoldSomething(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		for range 30 {
			e.viewer(folder("a"))
		}
		seeder := e.viewer(folder("a"))
		seeder.hold("/a/1.ts")
		c := e.viewer(folder("a"))
		if got := c.drain(); len(got) != partnersOnJoin || show(got[0]) != show(c.pairedWith(seeder, "a")) {
			t.Errorf("got %s, want %d partners and %s first", show(got...), partnersOnJoin, seeder.id)
		}
	})
}

func TestOneTicketMeetsFewPeersHoweverOftenItConnects(t *testing.T) {
	onEdge(t, Limits{PeersPerTicket: 8}, func(t *testing.T, e *testEdge) {
		for range 20 {
			e.viewer(folder("a")).hold("/a/1.ts")
		}
		ticket, met := e.Ticket(folder("a")), 0
		for range 5 {
			c := e.connect()
			c.present(ticket)
			c.lookup("/a/1.ts")
			met += count[*wire.Paired](c.drain())
			c.ws.CloseNow()
			time.Sleep(time.Second)
		}
		if met == 0 || met > 8 {
			t.Errorf("the ticket met %d peers, want 1 to 8", met)
		}
	})
}

func TestPeerThatHangsUpIsRemovedAtOnce(t *testing.T) {
	for name, hangUp := range map[string]func(*websocket.Conn) error{
		"politely": func(ws *websocket.Conn) error { return ws.Close(websocket.StatusGoingAway, "") },
		"abruptly": (*websocket.Conn).CloseNow,
	} {
		t.Run(name, func(t *testing.T) {
			onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
				a, b := e.pair(folder("a"))
				a.hold("/a/1.ts")
				hangUp(a.ws)
				b.expectOnly(&wire.Unpaired{Peer: a.id, Swarm: "a", Reason: wire.Gone})
				b.expectHolders("/a/1.ts")
			})
		})
	}
}

func TestPeerThatAnswersNoPingIsRemoved(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		c := e.viewer(folder("a"))
		e.deafViewer(folder("a"))
		deaf := next[*wire.Paired](c).Peer
		time.Sleep(defaultTiming.ping + defaultTiming.pong)
		c.expectOnly(&wire.Unpaired{Peer: deaf, Swarm: "a", Reason: wire.Gone})
		time.Sleep(3 * defaultTiming.ping)
		c.lookup("/a/1.ts")
	})
}

func TestRandomTrafficKeepsPairingsMutualAndLeavesNothingBehind(t *testing.T) {
	for seed := range uint64(5) {
		onEdge(t, Limits{MessagesPerSecond: 10_000}, func(t *testing.T, e *testEdge) {
			random := rand.New(rand.NewPCG(seed, 0))
			clients := make([]*client, 8)
			for i := range clients {
				clients[i] = e.connectAs(Viewer{Site: testSite, Links: 4})
				clients[i].join(folder("0"))
			}
			for range 300 {
				c, swarm := clients[random.IntN(len(clients))], fmt.Sprint(random.IntN(3))
				switch random.IntN(5) {
				case 0:
					c.present(e.Ticket(folder(swarm)))
				case 1:
					c.send(&wire.Leave{Swarm: swarm})
				case 2:
					c.send(&wire.Unpair{Peer: clients[random.IntN(len(clients))].id})
				case 3:
					c.present(e.Ticket(folder(swarm)))
					found := c.lookup(fmt.Sprintf("/%s/%d.ts", swarm, random.IntN(4)))
					c.send(&wire.Publish{Swarm: swarm, Segment: found.Segment})
				case 4:
					time.Sleep(100 * time.Millisecond)
				}
			}
			checkPairingsAreMutual(t, clients)
			for _, c := range clients {
				c.ws.CloseNow()
			}
			synctest.Wait()
			if sets := e.index.(*memoryIndex).setIDs(); len(sets)+len(e.peers)+len(e.byAddress) > 0 {
				t.Errorf("seed %d left sets %v, peers %v, addresses %v", seed, sets, e.peers, e.byAddress)
			}
		})
	}
}

// checkPairingsAreMutual goes by what the viewers were told.
func checkPairingsAreMutual(t *testing.T, clients []*client) {
	type pairing struct{ viewer, partner, swarm string }
	offers := map[pairing]bool{}
	for _, c := range clients {
		for _, m := range c.drain() {
			switch m := m.(type) {
			case *wire.Paired:
				offers[pairing{c.id, m.Peer, m.Swarm}] = m.Offer
			case *wire.Unpaired:
				delete(offers, pairing{c.id, m.Peer, m.Swarm})
			}
		}
	}
	for p, offer := range offers {
		if theirs, ok := offers[pairing{p.partner, p.viewer, p.swarm}]; !ok || theirs == offer {
			t.Errorf("%+v: mutual %v, offers %v and %v", p, ok, offer, theirs)
		}
	}
}
