package tracker

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/credit"
)

func (e *testEdge) reports(v Viewer, userAgent string, report wire.Experience) {
	text, _ := wire.Encode(&report)
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(string(text)))
	r.Header.Set("User-Agent", userAgent)
	e.ServeReport(httptest.NewRecorder(), r, v)
}

func wantStuck(t *testing.T, s *stats.Stats, viewers int, freezes int64) {
	t.Helper()
	if got := s.Snapshot(); got.StuckViewers != viewers || got.Counts[stats.Freezes.Count()] != freezes {
		t.Errorf("%d stuck after %d freezes, want %d after %d", got.StuckViewers, got.Counts[stats.Freezes.Count()], viewers, freezes)
	}
}

func TestAStuckViewerCountsOnceUntilItFallsSilent(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		report := wire.Experience{Ticket: e.Ticket(folder("film")), StalledMs: 10_000, Stuck: wire.StuckStalled}
		for range 6 {
			e.reports(from("203.0.113.9"), "", report)
			time.Sleep(3 * time.Second)
			e.reports(from("203.0.113.9"), "", report)
			time.Sleep(credit.StuckEvery - 3*time.Second)
			wantStuck(t, s, 2, 2)
		}
		time.Sleep(credit.StuckLasts - credit.StuckEvery)
		wantStuck(t, s, 1, 2)
		time.Sleep(3 * time.Second)
		wantStuck(t, s, 0, 2)

		for range 1000 {
			e.reports(from("203.0.113.9"), "", report)
		}
		report.Stuck = "a later release's"
		e.reports(from("203.0.113.10"), "", report)
		wantStuck(t, s, credit.ViewersPerAddress, 2+credit.ViewersPerAddress)
	})
}

func TestAReportWithoutATicketCountsOnlyForAViewerWhomTheEdgeHasServed(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		v, report := from("203.0.113.9"), wire.Experience{Stuck: wire.StuckStarting}
		s.Visit(stats.Viewer{Address: v.Addr, UserAgent: "A"}, s.Stream(1, "video.test", "/next.m3u8"), time.Now())
		e.reports(v, "B", report)
		e.reports(from("203.0.113.10"), "A", report)
		wantStuck(t, s, 0, 0)

		e.reports(v, "A", report)
		report.Ticket = e.Ticket(folder("film")) // which it watched before
		e.reports(v, "A", report)
		got := s.Report(t.Context(), stats.Query{Range: stats.Live}).Streams
		if len(got) != 1 || got[0].Name != "video.test/next.m3u8" || got[0].StuckViewers != 2 || got[0].Experience.FailedStarts != 2 {
			t.Errorf("got %+v", got)
		}

		time.Sleep(time.Hour)
		e.reports(v, "A", wire.Experience{Stuck: wire.StuckStarting})
		wantStuck(t, s, 0, 0)
		if n := s.Snapshot().Refusals[string(wire.NoTicket)]; n != 3 {
			t.Errorf("%d refusals", n)
		}
	})
}

func TestReportsCountByBrowserAndByScopeGroup(t *testing.T) {
	counting(t, func(t *testing.T, e *testEdge, s *stats.Stats) {
		scope := Scope{Groups: [][]netip.Prefix{{netip.MustParsePrefix("10.1.0.0/16")}, {netip.MustParsePrefix("10.0.0.0/8")}}}
		for i, address := range []string{"10.1.0.1", "::ffff:10.2.0.1", "192.0.2.1"} {
			v := from(address)
			v.Scope = scope
			e.reports(v, "Mozilla/5.0 Firefox/140.0", wire.Experience{Ticket: e.Ticket(folder("film")), PlayedMs: 1000 << i})
		}
		e.reports(from("10.1.0.1"), "Mozilla/5.0 Chrome/140.0", wire.Experience{Ticket: e.Ticket(folder("film")), PlayedMs: 9000})
		r, got := s.Report(t.Context(), stats.Query{Range: stats.Live}), ""
		for _, c := range append(r.Browsers, r.Scopes...) {
			got += fmt.Sprintf("%s %v, ", c.Name, c.Experience.PlayedSeconds)
		}
		if want := "chrome 9, firefox 7, 1 1, 2 2, none 4, "; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
