package credit

import (
	"net/netip"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

// Nobody can check what a browser says of its playback, so one address speaks for no
// more than a few viewers of each group. A large office is thereby sampled.
const (
	ViewersPerAddress = 4
	// LongestReport is twice the time between a page's reports.
	LongestReport = 2 * time.Minute
	// A viewer starts a stream once in startEvery, and has StartsAtOnce in hand.
	startEvery   = time.Minute
	StartsAtOnce = 4
	// ShortestStall is the least that a page counts.
	ShortestStall = 100 * time.Millisecond
	Tallest       = 4320
)

// A Reporter is whom a report counts for.
type Reporter struct {
	Address netip.Addr
	Group   stats.Group
	Stream  *stats.Stream
	Cohorts stats.Cohorts
}

var stuckMeasures = map[wire.Stuck]stats.Measure{
	wire.StuckStarting: stats.FailedStarts, wire.StuckStalled: stats.Freezes, wire.StuckFailed: stats.PlayerErrors,
}

// CountExperience counts as much of a report as its address may still speak for.
func (l *Ledger) CountExperience(from Reporter, report *wire.Experience) {
	bound := LongestReport.Milliseconds()
	played, stalled := min(report.PlayedMs, bound), min(report.StalledMs, bound)
	watched, now := time.Duration(played+stalled)*time.Millisecond, time.Now()

	l.mu.Lock()
	a, g := l.of(from.Address), from.Group
	believed := a.watched[g].take(min(watched, LongestReport), ViewersPerAddress, ViewersPerAddress*LongestReport, now)
	var started bool
	if report.StartupMs > 0 {
		// What is short of a whole start is given back.
		got := a.starts[g].take(startEvery, ViewersPerAddress, ViewersPerAddress*StartsAtOnce*startEvery, now)
		if started = got == startEvery; !started {
			a.starts[g].spent -= got
		}
	}
	var m stats.Measures
	if failures, known := stuckMeasures[report.Stuck]; known && l.noteStuck(from.Address, from.Stream, now) {
		m[failures] = 1
	}
	l.mu.Unlock()

	if started {
		m.Started(report.StartupMs)
	}
	if believed > 0 {
		part := func(n int64) int64 { return n * believed.Milliseconds() / watched.Milliseconds() }
		m[stats.PlayedMs], m[stats.StalledMs] = part(played), part(stalled)
		m[stats.Stalls] = part(min(report.Stalls, stalled/ShortestStall.Milliseconds()))
		if report.Height > 0 {
			m[stats.PictureMs], m[stats.HeightMs] = part(played), part(played)*min(report.Height, Tallest)
		}
	}
	l.stats.Experienced(g, from.Stream, from.Cohorts, m)
}
