package credit

import (
	"net/netip"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
)

// A page that cannot play says so every StuckEvery, and names no viewer. So a report
// is taken to continue an earlier one of its address and stream, if that is about due.
const (
	StuckEvery = 10 * time.Second
	stuckDue   = StuckEvery * 3 / 4
	// StuckLasts after a viewer's latest report.
	StuckLasts = StuckEvery * 3 / 2
)

type stuckViewer struct {
	stream *stats.Stream
	heard  time.Time
}

// noteStuck reports whether this is one more viewer, and counts. It needs l.mu.
func (l *Ledger) noteStuck(address netip.Addr, stream *stats.Stream, now time.Time) (isNew bool) {
	viewers := l.stillStuck(address, now)
	i := slices.IndexFunc(viewers, func(v stuckViewer) bool { return v.stream == stream && now.Sub(v.heard) >= stuckDue })
	if i < 0 && len(viewers) == ViewersPerAddress {
		return false
	}
	if i >= 0 {
		viewers = slices.Delete(viewers, i, i+1)
	}
	l.stuck.Add(address, append(viewers, stuckViewer{stream, now}))
	return i < 0
}

// stillStuck returns those of an address, the longest unheard first. It needs l.mu.
func (l *Ledger) stillStuck(address netip.Addr, now time.Time) []stuckViewer {
	viewers, _ := l.stuck.Peek(address)
	return slices.DeleteFunc(slices.Clone(viewers), func(v stuckViewer) bool { return now.Sub(v.heard) >= StuckLasts })
}

// CountStuck adds the viewers who are stuck now to those of their streams.
func (l *Ledger) CountStuck(streams map[*stats.Stream]int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	for _, address := range l.stuck.Keys() {
		viewers := l.stillStuck(address, now)
		if len(viewers) == 0 {
			l.stuck.Remove(address)
		}
		for _, v := range viewers {
			streams[v.stream]++
		}
	}
}
