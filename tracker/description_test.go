package tracker

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

func TestDescriptionPlacesTheSegment(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		segment Segment
		want    wire.Description
	}{
		{Segment{Start: 8 * s, Duration: 4 * s}, wire.Description{DurationMs: 4000, Prefix: true}},
		{Segment{Start: 10 * s, Duration: 4 * s, File: "f.mp4", Offset: 5, Total: 9}, wire.Description{DurationMs: 4000, File: "f.mp4", Offset: 5, Total: 9}},
		{Segment{}, wire.Description{Prefix: true}},
		{Segment{Live: true, Duration: 2 * s, Window: 30 * s}, wire.Description{DurationMs: 2000, KeepMs: 30_000}},
		{Segment{Live: true, Window: 30 * s}, wire.Description{}},
	} {
		got := describeIn("", c.segment).text
		if got.Segment, got.Digests = "", nil; show(&wire.Upcoming{Description: got}) != show(&wire.Upcoming{Description: c.want}) {
			t.Errorf("%+v: got %+v", c.segment, got)
		}
	}
}

func TestPendingSegmentIsAMissOfItsOwn(t *testing.T) {
	onEdge(t, Limits{}, func(_ *testing.T, e *testEdge) {
		c := e.viewer(folder("a"))
		e.Attach("edge", sourceFunc(func() (Segment, bool) { return Segment{Pending: true}, true }))
		c.expectMiss("/a/1.ts", wire.Pending)
	})
}

func (c *client) lookAhead(url string, ahead int) (upcoming []wire.Description, found *wire.Found) {
	c.t.Helper()
	c.drain()
	c.request(wire.Lookup{URL: url, Ahead: ahead})
	all := c.drain()
	for _, m := range all[:len(all)-1] {
		upcoming = append(upcoming, m.(*wire.Upcoming).Description)
	}
	return upcoming, all[len(all)-1].(*wire.Found)
}

func TestUpcomingSegmentsComeOnceAndMayBePublished(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		a, b := e.pair(folder("a"))
		first, found := a.lookAhead("/a/1.ts", 3)
		if len(first) != 3 || first[2].File != "4.ts" || !slices.Equal(found.Next, []string{first[0].Segment, first[1].Segment}) {
			t.Fatalf("got %+v and %s", first, show(found))
		}
		if again, found := a.lookAhead("/a/2.ts", 3); len(again) != 1 || again[0].File != "5.ts" || found.Next[0] != first[1].Segment {
			t.Errorf("got %+v and %s", again, show(found))
		}
		a.publish(first[2])
		b.expectHolders("/a/4.ts", a)

		for url, want := range map[string]int{"/a/20.ts": wire.MaxAhead, "/a/97.ts": 2} {
			if got, _ := a.lookAhead(url, 1000); len(got) != want {
				t.Errorf("%d follow %s, want %d", len(got), url, want)
			}
		}
	})
}

func TestLargeUpcomingSegmentsDoNotOverflowTheQueue(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.viewer(folder("a"))
		var large sourceFunc
		var n byte
		large = func() (Segment, bool) {
			n++
			return Segment{Size: 64 << 20, Digests: slices.Repeat([][32]byte{{n}}, 1024), Next: large}, true
		}
		e.Attach("edge", large)
		if upcoming, _ := c.lookAhead("/a/1.ts", wire.MaxAhead); len(upcoming) != 2 {
			t.Errorf("%d upcoming, want 2", len(upcoming))
		}
	})
}

func TestSingleSwarmHasRelaysButNoUpcomingAndNoTree(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		only := func(n int) Grant {
			return Grant{Site: testSite, Swarm: "live", Edge: "edge", Scope: live(n).URL, Single: true}
		}
		c := e.viewers(2, only(1))
		c[0].want(live(1).URL)
		c[1].expectRelays(live(1).URL, c[0])
		openLinks(c)
		c[0].join(only(2))
		c[0].request(wire.Lookup{URL: live(2).URL, Want: true, Ahead: 3})
		if got := c[0].drain(); len(got) != 1 || len(got[0].(*wire.Found).Next) > 0 {
			t.Errorf("got %s", show(got...))
		}
		c[1].expectOnly()
	})
}

func (c *client) appraise(swarm string, segments ...string) []float64 {
	c.t.Helper()
	c.send(&wire.Appraise{ID: 1, Swarm: swarm, Segments: segments})
	return next[*wire.Appraised](c).Worth
}

func TestAppraisalFallsWithCopiesByTheSitesFormula(t *testing.T) {
	for keep, ratio := range map[string]float64{"": 4, "reward": 2} {
		onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
			a, b := e.viewerAs(Viewer{Keep: keep}), e.viewer(folder("a"))
			rare, common, unwanted := a.want("/a/11.ts").Description, a.want("/a/12.ts").Description, a.hold("/a/13.ts")
			a.want("/a/11.ts") // asking again is no further request
			a.publish(rare)
			a.publish(common)
			b.hold("/a/12.ts")
			worth := a.appraise("a", rare.Segment, common.Segment, unwanted.Segment, "made up")
			if worth[1] <= 0 || !slices.Equal(worth, []float64{ratio * worth[1], worth[1], 0, 0}) {
				t.Errorf("keep %q: got %v", keep, worth)
			}
		})
	}
}

var testServers = []ICEServer{{URL: "stun:stun.test"}, {URL: "turn:turn.test", Secret: "hunter2"}}

func TestTURNCredentialsComeWithATicketAndOutlastTheMembership(t *testing.T) {
	onEdge(t, Limits{}, func(t *testing.T, e *testEdge) {
		c := e.connectAs(Viewer{Site: testSite, ICEServers: testServers})
		if got := fmt.Sprint(c.welcome.ICEServers); got != "[{[stun:stun.test]  }]" {
			t.Errorf("welcome lists %s", got)
		}
		var ends int64
		renewals := 0
		for range 20 {
			joined := c.join(folder("a"))
			for _, s := range joined.ICEServers {
				mac := hmac.New(sha1.New, []byte("hunter2"))
				mac.Write([]byte(s.Username))
				fmt.Sscanf(s.Username, "%d:", &ends)
				if renewals++; s.Credential != base64.StdEncoding.EncodeToString(mac.Sum(nil)) || strings.Contains(show(joined), "hunter2") {
					t.Fatalf("got %s", show(joined))
				}
			}
			if left := time.Until(time.Unix(ends, 0)); left.Milliseconds() < joined.ExpiresInMs || left > 10*time.Minute {
				t.Fatalf("the credentials last %v", left)
			}
			time.Sleep(90 * time.Second)
		}
		if renewals != 5 {
			t.Errorf("%d renewals in half an hour", renewals)
		}
	})
}

func TestWithoutItsTicketAViewerLearnsNothingOfASwarm(t *testing.T) {
	for name, enter := range map[string]func(e *testEdge, c *client, stale string){
		"none":             func(*testEdge, *client, string) {},
		"an expired one":   func(_ *testEdge, c *client, stale string) { c.present(stale) },
		"a forged one":     func(e *testEdge, c *client, _ string) { c.present("A" + e.Ticket(folder("live"))) },
		"another stream's": func(_ *testEdge, c *client, _ string) { c.join(folder("free")) },
		"one that has ended": func(e *testEdge, c *client, _ string) {
			c.join(folder("live"))
			c.want("/live/1.ts")
			time.Sleep(e.limits.TicketLifetime)
			c.drain()
		},
	} {
		onEdge(t, Limits{TicketLifetime: 2 * time.Second}, func(t *testing.T, e *testEdge) {
			stale := e.Ticket(folder("live"))
			time.Sleep(e.limits.TicketLifetime)
			c := e.connectAs(Viewer{Site: testSite, ICEServers: testServers})
			enter(e, c, stale)

			members := e.audience(3)
			_, d := spread(members, live(2))
			c.request(wire.Lookup{URL: "/live/2.ts", Want: true, Ahead: 3})
			c.send(&wire.Appraise{ID: 9, Swarm: "live", Segments: []string{d.Segment}})
			c.send(&wire.Publish{Swarm: "live", Segment: d.Segment})
			c.send(&wire.Linked{Peer: members[0].id})
			c.send(&wire.Signal{To: members[0].id, Data: []byte("1")})
			c.settle()
			spread(members, live(3))
			if got := c.drain(); count[*wire.Refused](got) < 3 || count[*wire.Refused](got)+count[*wire.Miss](got) != len(got) {
				t.Errorf("with %s: got %s", name, show(got...))
			}
			if name == "another stream's" && c.appraise("free", d.Segment)[0] != 0 {
				t.Error("its own swarm's appraisal tells of another's segment")
			}
		})
	}
}
