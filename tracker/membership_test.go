package tracker

import (
	"fmt"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/peeredge/peeredge/internal/wire"
)

func TestWelcomeStatesTheLimits(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.connectAs(Viewer{Site: testSite, STUNPort: 3478, Uploads: 2})
		want := &wire.Welcome{Peer: c.id, STUNPort: 3478, ICEServers: []wire.ICEServer{}, Limits: wire.Limits{
			Uploads: 2, Links: 20, MemoryBytes: 128 << 20, MessageBytes: 64 << 10, MessagesPerSecond: 100,
			Swarms: 16, Described: 64, Published: 512, StorageBytes: 32 << 20,
		}}
		if show(c.welcome) != show(want) {
			t.Errorf("got %s, want %s", show(c.welcome), show(want))
		}
	})
}

func TestOnlyALiveTicketOfThisSiteAndEdgeAdmits(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		stale := e.Ticket(folder("a"))
		time.Sleep(2 * time.Minute)
		elsewhere := folder("a")
		elsewhere.Site = "other.test"
		member, c := e.viewer(folder("a")), e.connect()
		for ticket, reason := range map[string]wire.Reason{
			"":                  wire.BadTicket,
			"not a ticket":      wire.BadTicket,
			e.Ticket(elsewhere): wire.BadTicket,
			startEdge(t, Config{}, defaultTiming).Ticket(folder("a")): wire.BadTicket,
			stale: wire.ExpiredTicket,
		} {
			c.expectOnly(&wire.Refused{ID: c.present(ticket), Request: "join", Reason: reason})
			c.expectMiss("/a/1.ts", wire.NoTicket)
		}
		member.expectOnly()
		expect(c, &wire.Joined{ID: c.present(e.Ticket(folder("a"))), Swarm: "a", ExpiresInMs: 120_000})
	})
}

func TestMembershipEndsWithItsTicket(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		a, b := e.pair(folder("a"))
		a.hold("/a/1.ts")
		time.Sleep(time.Minute)
		b.join(folder("a"))

		time.Sleep(30 * time.Second)
		a.expectOnly(&wire.Expiring{Swarm: "a", ExpiresInMs: 30_000})
		b.expectHolders("/a/1.ts", a)

		time.Sleep(30 * time.Second)
		a.expectOnly(&wire.Unpaired{Peer: b.id, Swarm: "a", Reason: wire.Expired}, &wire.Left{Swarm: "a", Reason: wire.Expired})
		b.expectOnly(&wire.Unpaired{Peer: a.id, Swarm: "a", Reason: wire.Expired})
		b.expectHolders("/a/1.ts")
		a.expectMiss("/a/1.ts", wire.NoTicket)
		a.expectClose(websocket.StatusPolicyViolation, wire.NoTicket)
	})
}

func TestRenewalKeepsPairingsAndPublications(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		a, b := e.pair(folder("a"))
		a.hold("/a/1.ts")
		for range 5 {
			for _, c := range []*client{a, b} {
				next[*wire.Expiring](c)
				c.join(folder("a"))
			}
		}
		b.expectHolders("/a/1.ts", a)
		b.expectOnly()
	})
}

func TestOlderTicketDoesNotShortenAMembership(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		older := e.Ticket(folder("a"))
		time.Sleep(100 * time.Second)
		c := e.viewer(folder("a"))
		expect(c, &wire.Joined{ID: c.present(older), Swarm: "a", ExpiresInMs: 120_000})
		time.Sleep(time.Minute)
		c.lookup("/a/1.ts")
	})
}

func TestLeavingEndsOneSwarmOnly(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		a, b := e.pair(folder("video"))
		for _, c := range []*client{a, b} {
			c.join(folder("audio"))
		}
		a.hold("/video/1.ts")
		a.hold("/audio/1.ts")
		a.drain()
		b.drain()

		a.send(&wire.Leave{Swarm: "video"})
		a.send(&wire.Leave{Swarm: "never joined"})
		a.expectOnly(&wire.Unpaired{Peer: b.id, Swarm: "video", Reason: wire.LeftSwarm}, &wire.Left{Swarm: "video", Reason: wire.LeftSwarm})
		b.expectOnly(&wire.Unpaired{Peer: a.id, Swarm: "video", Reason: wire.LeftSwarm})
		a.expectMiss("/video/1.ts", wire.Unknown)
		b.expectHolders("/video/1.ts")
		b.expectHolders("/audio/1.ts", a)
	})
}

func TestOneSwarmTooManyReplacesTheLeastRecentlyJoined(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		c := e.connect()
		for i := range maxSwarms {
			c.join(folder(fmt.Sprint(i)))
		}
		c.join(folder("0"))
		c.join(folder("new"))
		c.expectOnly(&wire.Left{Swarm: "1", Reason: wire.Replaced})
	})
}

func single(uri string) Grant {
	g := folder("a")
	g.Scope, g.Single = uri, true
	return g
}

func TestSingleTicketCoversOneSegmentForItsOwnLifetime(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.connect()
		if joined := c.join(single("/a/1.ts")); !joined.Single || !c.lookup("/a/1.ts").Single {
			t.Error("the viewer is not told that each segment needs a ticket")
		}
		c.expectMiss("/a/2.ts", wire.Unknown)

		time.Sleep(time.Minute)
		c.join(single("/a/2.ts"))
		c.lookup("/a/1.ts")
		time.Sleep(time.Minute)
		c.expectMiss("/a/1.ts", wire.Unknown)
		c.lookup("/a/2.ts")
	})
}

func TestMembershipKeepsItsNewestSingleTickets(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		c := e.connect()
		for i := range maxTickets + 1 {
			c.join(single(fmt.Sprintf("/a/%d.ts", i)))
		}
		c.expectMiss("/a/0.ts", wire.Unknown)
		c.lookup("/a/1.ts")
	})
}

func TestSingleViewersShareOnlyWhatBothWereGranted(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		wholeFolder := e.viewer(folder("a"))
		wholeFolder.hold("/a/1.ts")
		a, b := e.viewer(single("/a/1.ts")), e.viewer(single("/a/2.ts"))
		if !next[*wire.Paired](b).Single {
			t.Error("the pairing is not marked single")
		}
		found := a.hold("/a/1.ts")

		b.expectMiss("/a/1.ts", wire.Unknown)
		b.send(&wire.Publish{Swarm: found.Swarm, Segment: found.Segment})
		b.expectOnly(&wire.Refused{Request: "publish", Reason: wire.NotDescribed})
		b.join(single("/a/1.ts"))
		b.expectHolders("/a/1.ts", a)
		wholeFolder.expectOnly()
	})
}
