package tracker

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/conn"
	"github.com/peeredge/peeredge/tracker/internal/credit"
)

// counting is onEdge with figures.
func counting(t *testing.T, test func(*testing.T, *testEdge, *stats.Stats)) {
	synctest.Test(t, func(t *testing.T) {
		s := stats.New(nil)
		defer s.Close()
		test(t, startEdge(t, Config{Stats: s, Limits: Limits{TicketLifetime: 24 * time.Hour, MessagesPerSecond: 1e6}}, defaultTiming), s)
	})
}

func wantCounts(t *testing.T, s *stats.Stats, want map[stats.Count]int64) {
	t.Helper()
	synctest.Wait()
	got := s.Snapshot().Counts
	for c, n := range want {
		if got[c] != n {
			t.Errorf("count %d: got %d, want %d", c, got[c], n)
		}
	}
}

func filmSegment(n int) string { return fmt.Sprintf("/film/%d.ts", n) }

// claims says that peers gave it a segment, and a thousand times its size.
func (c *client) claims(url string) {
	found := c.lookup(url)
	c.send(&wire.Served{Swarm: found.Swarm, Segment: found.Segment, Bytes: 1000 * found.Size})
	c.settle()
}

func (c *client) confirms(other *client, turn bool) {
	c.send(&wire.Linked{Peer: other.id, TURN: turn})
	c.settle()
}

func TestBytesCountOnceWithASourceAndALinkThatThePartnerConfirms(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		holder, viewer := e.pair(folder("film"))
		holder.hold(filmSegment(1))
		viewer.confirms(holder, false)
		viewer.claims(filmSegment(1))
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: 0})

		holder.confirms(viewer, false)
		viewer.claims(filmSegment(1))
		viewer.claims(filmSegment(2)) // which nobody holds
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: segmentSize, stats.DoubtedBytes: segmentSize})

		// The holder got it after the lookup, and announced it on the link.
		found := viewer.lookup(filmSegment(3))
		holder.hold(filmSegment(3))
		viewer.send(&wire.Served{Swarm: found.Swarm, Segment: found.Segment, Bytes: 500, TURN: 200})
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: segmentSize + 300, stats.TURNBytes: 200})
	})
}

func TestBytesOfAViewerWithOnlyTURNLinksAreNotSavedWhateverItSays(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		holder, viewer := e.pair(folder("film"))
		holder.hold(filmSegment(1))
		holder.confirms(viewer, true)
		viewer.claims(filmSegment(1))
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: 0, stats.TURNBytes: segmentSize})
	})
}

func TestOneLiarAmongAHundredMovesOffloadByLessThanThreePoints(t *testing.T) {
	const audience, watched = 100, 20 * time.Minute
	for name, reconnects := range map[string]bool{"on one connection": false, "reconnecting": true} {
		counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
			// Half of what the honest audience plays comes from peers.
			half := audience * int64(watched/segmentDuration) * segmentSize / 2
			s.Other().Sent(half)
			s.Other().Add(stats.PeerBytes, half)
			holder := e.viewer(folder("film"))
			for n := range 100 {
				holder.hold(filmSegment(n))
			}
			var liar *client
			for range watched / time.Minute {
				if liar == nil || reconnects {
					if liar != nil {
						liar.ws.CloseNow()
					}
					liar = e.connectAs(from("203.0.113.9"))
					liar.join(folder("film"))
					liar.lookup(filmSegment(0))
					holder.confirms(liar, false)
				}
				for n := range 150 { // five times as fast as they play
					liar.claims(filmSegment(n % 100))
				}
				time.Sleep(time.Minute)
				holder.drain()
			}
			counts := s.Snapshot().Counts
			viewers := float64(counts[stats.PeerBytes]-half) / float64(2*half/audience)
			t.Logf("%s: the liar weighs as %.1f viewers, and offload is %.3f", name, viewers, counts.Offload())
			if viewers < 1 || viewers > 4.1 || counts.Offload() > 0.53 || counts[stats.DoubtedBytes] == 0 {
				t.Errorf("%s: got %v", name, counts)
			}
		})
	}
}

func TestADeepBufferCountsInFullAsItsViewerStays(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		holder, viewer := e.pair(folder("film"))
		holder.confirms(viewer, false)
		for n := range 100 {
			holder.hold(filmSegment(n))
			viewer.claims(filmSegment(n))
		}
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: int64(credit.HeadStart/segmentDuration) * segmentSize})
		time.Sleep((100*segmentDuration - credit.HeadStart) / credit.PlaySpeed)
		wantCounts(t, s, map[stats.Count]int64{stats.PeerBytes: 100 * segmentSize, stats.DoubtedBytes: 0})
	})
}

func TestWhatASeedFetchesIsLeftToTheEdgeToCount(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		seed := e.connectAs(Viewer{Site: testSite, Seed: true})
		seed.join(folder("film"))
		seed.send(&wire.Lookup{ID: 99, URL: filmSegment(1), Want: true})
		next[*wire.Found](seed)
		seed.hold(filmSegment(1))
		wantCounts(t, s, map[stats.Count]int64{stats.UnplayedBytes: 0})
	})
}

func TestGaugesCountViewersHoldersAndRefusals(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		a, b := e.pair(folder("film"))
		e.connectAs(Viewer{Site: testSite, Seed: true}).present("forged")
		a.hold(filmSegment(1))
		ids := []string{b.hold(filmSegment(1)).Segment, b.hold(filmSegment(2)).Segment, ""}
		if got := fmt.Sprint(e.Holders(folder("film"), ids), e.Holders(folder("other"), ids)); got != "[2 1 0] [0 0 0]" {
			t.Errorf("holders: %s", got)
		}
		a.write("nonsense")
		time.Sleep(2 * conn.CloseWait)
		shot := s.Snapshot()
		if got := fmt.Sprint(shot.Viewers, shot.Seeds, shot.Swarms, shot.Refusals); got != "1 1 1 map[bad-ticket:1 malformed:1]" {
			t.Errorf("got %s", got)
		}
		if shot.Counts[stats.OverheadBytes] == 0 {
			t.Error("signalling is not counted")
		}
	})
}

func TestBrowsersWithoutAReflexiveCandidateAndLinksThatNeverOpenRaiseAdvice(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		offer := func(from, to *client, candidate string) {
			from.send(&wire.Signal{To: to.id, Data: json.RawMessage(`{"candidate":{"candidate":"candidate:1 1 udp 1 ` + candidate + `"}}`)})
		}
		for i := range 4 {
			var pair [2]*client
			for side := range pair {
				v := from(fmt.Sprintf("203.0.113.%d", 2*i+side))
				v.STUNPort = 3478
				pair[side] = e.connectAs(v)
				pair[side].join(folder(fmt.Sprint("film", i)))
			}
			offer(pair[0], pair[1], "1f4712db.local 5000 typ host")
			if i == 0 {
				offer(pair[0], pair[1], "203.0.113.0 5000 typ srflx")
			}
			for range 5 {
				pair[0].send(&wire.Unpair{Peer: pair[1].id, Reason: wire.Unreachable})
			}
		}
		time.Sleep(3 * defaultTiming.ping)
		wantCounts(t, s, map[stats.Count]int64{stats.STUNReached: 1, stats.STUNMissed: 3, stats.LinksFailed: 4})
		if got := fmt.Sprint(s.Snapshot().Advice); got != "[stun links]" {
			t.Errorf("advice: %s", got)
		}
	})
}

func (e *testEdge) post(v Viewer, body string) int {
	w := httptest.NewRecorder()
	e.ServeReport(w, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), v)
	return w.Code
}

func TestExperienceNeedsALiveTicketAndAGroupThatExists(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		report := func(ticket string, control bool) string {
			return show(&wire.Experience{Ticket: ticket, Control: control, StartupMs: 400, PlayedMs: 9000, StalledMs: 1000, Stalls: 2, Height: 720})
		}
		v, rollout := Viewer{Site: testSite}, Viewer{Site: testSite, ControlPercent: 10}
		expired := e.Ticket(folder("film"))
		time.Sleep(e.limits.TicketLifetime)
		for _, post := range []struct {
			Viewer
			body string
		}{
			{v, report("forged", false)}, {v, report(expired, false)}, {Viewer{Site: "other"}, report(e.Ticket(folder("film")), false)},
			{v, report(e.Ticket(folder("film")), true)}, {rollout, report(e.Ticket(folder("film")), true)},
		} {
			if status := e.post(post.Viewer, strings.Trim(post.body, "[]")); status != http.StatusNoContent {
				t.Errorf("status %d", status)
			}
		}
		g := stats.Control
		wantCounts(t, s, map[stats.Count]int64{
			stats.WithPeers.Count(stats.PlayedMs): 0, g.Count(stats.Starts): 1, g.Count(stats.PlayedMs): 9000,
			g.Count(stats.StalledMs): 1000, g.Count(stats.Stalls): 2, g.Count(stats.HeightMs): 720 * 9000,
		})
		for _, body := range []string{"", `{"type":"leave","swarm":"s"}`, `{"type":"experience","ticket":"` + strings.Repeat("a", maxReportBytes) + `"}`} {
			if status := e.post(v, body); status != http.StatusBadRequest {
				t.Errorf("status %d for %.30q", status, body)
			}
		}
	})
}

func TestOneAddressSpeaksForAFewViewersHoweverItLies(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		const huge = 1<<53 - 1
		for range 1000 {
			text, _ := wire.Encode(&wire.Experience{Ticket: e.Ticket(folder("film")), StartupMs: huge, StalledMs: huge, Stalls: huge})
			e.post(from("203.0.113.9"), string(text))
		}
		text, _ := wire.Encode(&wire.Experience{Ticket: e.Ticket(folder("film")), PlayedMs: 5000, Height: huge})
		e.post(from("203.0.113.10"), string(text))
		g, stalled := stats.WithPeers, credit.ViewersPerAddress*credit.LongestReport
		wantCounts(t, s, map[stats.Count]int64{
			g.Count(stats.Starts): credit.ViewersPerAddress * credit.StartsAtOnce, g.Count(stats.StalledMs): stalled.Milliseconds(),
			g.Count(stats.Stalls): int64(stalled / credit.ShortestStall), g.Count(stats.PlayedMs): 5000, g.Count(stats.HeightMs): 5000 * credit.Tallest,
		})
	})
}

func TestWhatAnAppointedViewerFetchesIsUnplayedUnlessItsPlayerAsks(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		clients, appointed := e.audience(4), 0
		for n := 2; appointed < 2; n++ {
			parents, d := spread(clients, live(n))
			for i, c := range clients {
				c.publish(d)
				if i > 0 && parents[c.id] == "" {
					if appointed++; appointed == 2 {
						continue
					}
				}
				c.want(live(n).URL)
			}
		}
		wantCounts(t, s, map[stats.Count]int64{stats.UnplayedBytes: 0})
		time.Sleep(5 * defaultTiming.ping)
		wantCounts(t, s, map[stats.Count]int64{stats.UnplayedBytes: segmentSize})
	})
}
