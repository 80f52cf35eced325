package tracker

import (
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

func receipt(ticket string, bytes int64, age time.Duration) *wire.Received {
	return &wire.Received{Ticket: ticket, Replies: []wire.Receipt{{Stamp: ticket[:wire.StampLength], Bytes: bytes, AgeMs: age.Milliseconds()}}}
}

func TestAReplyIsACDNsIfItsTicketIsOldOrHasBeenReported(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		a, b := e.viewer(folder("film")), e.viewer(folder("film"))
		shared, slow, stored := e.Ticket(folder("film")), e.Ticket(folder("film")), e.Ticket(folder("film"))
		a.send(receipt(shared, 1, 0))
		wantCounts(t, s, map[stats.Count]int64{stats.CDNBytes: 0})
		b.send(receipt(shared, 10, 0))
		time.Sleep(time.Minute)
		a.send(receipt(slow, 100, time.Minute))
		a.send(receipt(stored, 1000, 0))
		forgottenKey := receipt(stored, 10_000, 0)
		forgottenKey.Ticket = "unknown"
		b.send(forgottenKey)
		wantCounts(t, s, map[stats.Count]int64{stats.CDNBytes: 11_010, stats.UnplayedBytes: 0})

		e.connectAs(Viewer{Site: testSite, Seed: true}).send(receipt(stored, 100_000, 0))
		wantCounts(t, s, map[stats.Count]int64{stats.CDNBytes: 111_010, stats.UnplayedBytes: 100_000})
	})
}

func TestWordOfACDNsBytesNeedsATicketAndIsBounded(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		stored, control := e.Ticket(folder("film")), from("192.0.2.1")
		control.ControlPercent = 50
		time.Sleep(time.Minute)
		post := func(v Viewer, m *wire.Received) {
			text, _ := wire.Encode(m)
			e.post(v, string(text))
		}
		forged := receipt(stored, 1, 0)
		forged.Ticket = "forged"
		post(control, forged)
		e.connect().send(forged)
		post(from("192.0.2.1"), receipt(stored, 10, 0))
		post(control, receipt(stored, 100, 0))
		wantCounts(t, s, map[stats.Count]int64{stats.CDNBytes: 100})

		for range 100 {
			post(control, receipt(stored, 1<<50, 0))
		}
		if got := s.Snapshot().Counts[stats.CDNBytes]; got > 4e9 {
			t.Errorf("one address has added %d bytes", got)
		}
	})
}
