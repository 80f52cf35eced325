package tracker

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const fastUplink = 10_000_000

// openLinks reports a link for each new pairing, and drops all that is unread.
func openLinks(clients []*client) {
	for _, c := range clients {
		for _, m := range c.drain() {
			if paired, ok := m.(*wire.Paired); ok {
				c.send(&wire.Linked{Peer: paired.Peer, RTTMs: 1})
			}
		}
		c.settle()
	}
}

// audience returns linked viewers that have all wanted segment 1 of /live.
func (e *testEdge) audience(n int) []*client {
	clients := e.viewers(n, folder("live"))
	for _, c := range clients {
		c.send(&wire.Status{Uplink: fastUplink})
		c.publish(c.want("/live/1.ts").Description)
	}
	openLinks(clients)
	return clients
}

// spread has the first client want a live segment, and returns the parent of each
// that is in its tree. A first fetcher's is empty.
func spread(clients []*client, req wire.Lookup) (parents map[string]string, d wire.Description) {
	req.Want, req.Guessable = true, true
	clients[0].request(req)
	found := next[*wire.Found](clients[0])
	parents = map[string]string{clients[0].id: append(found.Relays, "")[0]}
	for _, c := range clients[1:] {
		all := c.drain()
		for _, m := range all {
			if appoint, ok := m.(*wire.Appoint); ok && appoint.Segment == found.Segment {
				parents[c.id] = appoint.Parent
			}
		}
		c.unread = slices.DeleteFunc(all, func(m wire.Message) bool { return m.Type() == "appoint" })
	}
	return parents, found.Description
}

func childrenOf(parents map[string]string, parent string) (children []string) {
	for child, p := range parents {
		if p == parent {
			children = append(children, child)
		}
	}
	return children
}

func live(n int) wire.Lookup { return wire.Lookup{URL: fmt.Sprintf("/live/%d.ts", n)} }

func TestLiveSegmentLeavesTheEdgeOnceAndDutyRotates(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		clients, fetchers := e.audience(12), map[string]bool{}
		for n := 2; n < 10; n++ {
			parents, d := spread(clients, live(n))
			first := childrenOf(parents, "")
			if len(parents) != 12 || len(first) != 1 {
				t.Fatalf("segment %d: want one tree of all, got %v", n, parents)
			}
			fetchers[first[0]] = true
			for _, c := range clients {
				if relays := c.want(live(n).URL).Relays; append(relays, "")[0] != parents[c.id] {
					t.Fatalf("relays %v are not led by the parent %q", relays, parents[c.id])
				}
			}
			for _, c := range clients {
				c.publish(d)
			}
			time.Sleep(segmentDuration)
		}
		if len(fetchers) < 3 {
			t.Errorf("only %d members ever fetched", len(fetchers))
		}
	})
}

func TestLargeSwarmIsAppointedInChunks(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		clients := e.audience(chunk + 10)
		if parents, _ := spread(clients, live(2)); len(parents) < chunk || len(childrenOf(parents, "")) > 3 {
			t.Errorf("%d appointed, %d first fetchers", len(parents), len(childrenOf(parents, "")))
		}
	})
}

func TestAppointmentEntitlesToPublishAndALookupToReport(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(2)
		c[0].request(wire.Lookup{URL: "/live/2.ts", Want: true, Urgent: true})
		d := next[*wire.Found](c[0]).Description
		c[1].expectOnly(&wire.Appoint{Description: d, Parent: c[0].id})
		if d.KeepMs != 12_000 || d.Prefix {
			t.Errorf("got %+v", d)
		}
		c[1].publish(d)
		c[0].expectHolders("/live/2.ts", c[1])

		served := &wire.Served{Swarm: "live", Segment: d.Segment, Bytes: 5}
		c[1].send(served)
		c[1].expectOnly(&wire.Refused{Request: "served", Reason: wire.NotDescribed})
		c[1].want("/live/2.ts")
		if c[1].tell(served); e.source.servedBytes("/live/2.ts") != 5 {
			t.Error("the report did not reach the edge")
		}
	})
}

func TestOnlyMembersAboutToNeedASegmentAreAppointed(t *testing.T) {
	for name, change := range map[string]func(*testEdge, *client){
		"receives only": func(_ *testEdge, c *client) { c.tell(&wire.Status{ReceiveOnly: true}) },
		"is behind":     func(_ *testEdge, c *client) { c.want("/live/0.ts") },
		"has left":      func(_ *testEdge, c *client) { c.tell(&wire.Leave{Swarm: "live"}) },
		"holds it":      func(_ *testEdge, c *client) { c.hold("/live/3.ts") },
		"is passive": func(e *testEdge, c *client) {
			c.tell(&wire.Join{ID: 1, Ticket: e.Ticket(folder("live")), Passive: true})
		},
	} {
		onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
			c := e.audience(3)
			change(e, c[2])
			parents, _ := spread(c, live(3))
			if _, appointed := parents[c[2].id]; appointed || len(parents) != 2 {
				t.Errorf("a member that %s: got %v", name, parents)
			}
		})
	}
}

func TestPausedMembersAndOldSegmentsGetNoTree(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(3)
		spread(c, live(3))
		if parents, _ := spread(c, live(2)); len(parents) != 1 {
			t.Errorf("behind the live edge: got %v", parents)
		}
		time.Sleep(5 * segmentDuration)
		c[1].want("/live/3.ts")
		c[2].drain()
		if parents, _ := spread(c, live(4)); len(parents) != 2 {
			t.Errorf("with one paused: got %v", parents)
		}
	})
}

func TestTreesResumeWhenAnEncoderRestartsItsCount(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(3)
		spread(c, live(90))
		for n := 10; n < 14; n++ {
			for _, c := range c {
				c.want(live(n).URL)
			}
			time.Sleep(segmentDuration)
		}
		if parents, _ := spread(c, live(14)); len(parents) != 3 {
			t.Errorf("got %v", parents)
		}
	})
}

func TestFirstFetcherNeedsAURLOfItsOwn(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(2)
		c[0].tell(&wire.Status{Uplink: 1000})
		if parents, _ := spread(c, live(2)); parents[c[0].id] != c[1].id {
			t.Errorf("want the strong member above the weak asker, got %v", parents)
		}
		c[1].lookup("/live/2.ts")
		if parents, _ := spread(c, live(3)); len(parents) != 1 || parents[c[0].id] != "" {
			t.Errorf("want the asker on its own, got %v", parents)
		}
	})
}

func TestFailedFirstFetcherIsReplacedAFewTimes(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(6)
		c[0].tell(&wire.Status{Uplink: 1000})
		var failed []string
		for range maxTrees {
			parents, d := spread(c, live(2))
			first := parents[c[0].id]
			if len(parents) != 6 || first == "" || slices.Contains(failed, first) {
				t.Fatalf("after %v failed: got %v", failed, parents)
			}
			failed = append(failed, first)
			c[slices.Index(ids(c...), first)].giveUp(d)
		}
		if parents, _ := spread(c, live(2)); len(parents) != 1 || parents[c[0].id] != "" {
			t.Errorf("want the asker sent to the edge, got %v", parents)
		}
	})
}

func TestSwarmsShareAMembersUplink(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(3)
		// The first has room for three children in all, and the others for none.
		for i, uplink := range []int64{segmentSize / 2 * 4.5, 1000, 1000} {
			c[i].tell(&wire.Status{Uplink: uplink})
			c[i].join(folder("live-audio"))
			c[i].want("/live-audio/1.ts")
		}
		video, _ := spread(c, live(2))
		audio, _ := spread(c, wire.Lookup{URL: "/live-audio/2.ts"})
		if len(childrenOf(video, c[0].id)) != 2 || len(childrenOf(audio, c[0].id)) != 1 {
			t.Errorf("video %v, audio %v", video, audio)
		}
	})
}

func TestIslandsAreBridged(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.audience(4)
		for _, near := range c[:2] {
			for _, far := range c[2:] {
				near.tell(&wire.Unpair{Peer: far.id})
			}
		}
		e.mu.Lock()
		for _, p := range e.peers {
			p.avoided = nil
		}
		e.mu.Unlock()
		if parents, _ := spread(c, live(2)); len(childrenOf(parents, "")) != 2 {
			t.Fatalf("want a first fetcher on each island, got %v", parents)
		}
		openLinks(c)
		if parents, _ := spread(c, live(3)); len(parents) != 4 || len(childrenOf(parents, "")) != 1 {
			t.Errorf("want one tree, got %v", parents)
		}
	})
}
