package tracker

import (
	"strings"
	"testing"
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
