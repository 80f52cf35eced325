// Package stats keeps the figures of an edge: what it counts, their history, and the
// advice that follows from them. It makes the dashboard's report, of this edge or of
// all that share a Redis.
//
// Calls go one way: [Stats] asks the edge and the tracker how they stand, and those two
// count in [Counters], which ask nobody.
//
// It believes what it is told: whoever hears from a browser bounds its word first. It
// must not know Caddy, HTTP or the tracker.
package stats

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	tickEvery    = time.Second
	collectEvery = 30 * time.Second
)

// Stats reports the figures of one process: its Counters, and what its Sources say of
// themselves. It is safe for concurrent use.
type Stats struct {
	*Counters
	logger  *zap.Logger
	started time.Time
	sources sync.Map // of *Source
	// withFlags says that the operator has no Caddyfile.
	withFlags atomic.Bool

	stopped context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	// Counters.mu guards the rest. id tells edges apart, and outlasts a restart if the history does.
	id, name  string
	history   *history
	exchanges []*exchange
}

// New returns running Stats, which touch no file until [Stats.Keep]. The logger may be nil.
func New(logger *zap.Logger) *Stats {
	s := &Stats{Counters: newCounters(), logger: cmp.Or(logger, zap.NewNop()), started: time.Now(), id: newID()}
	s.stopped, s.stop = context.WithCancel(context.Background())
	s.every(tickEvery, func() {
		now := time.Now()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.flush(now)
		s.makeRoom(now)
	})
	// Sources settle their counts when asked, and should not wait for somebody to look.
	var told []Kind
	s.every(collectEvery, func() { told = s.logAdvice(told) })
	return s
}

// CountersOf returns nil if s is nil.
func CountersOf(s *Stats) *Counters {
	if s == nil {
		return nil
	}
	return s.Counters
}

func (s *Stats) every(interval time.Duration, work func()) {
	s.running.Go(func() { repeat(s.stopped, interval, work) })
}

func repeat(ctx context.Context, interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			work()
		case <-ctx.Done():
			return
		}
	}
}

// Close saves the history.
func (s *Stats) Close() error {
	s.collect()
	s.stop()
	s.running.Wait()
	return s.closeHistory()
}

// Snapshot is what this process has counted since it started, and how it stands now.
type Snapshot struct {
	Counts Counts
	Gauges
	// Refusals counts the tracker's by reason.
	Refusals map[string]int64
	// Advice lists the kinds that apply.
	Advice []Kind
	// Unsaved covers the last five minutes.
	Unsaved Unsaved
	// Redis says that one is configured, and RedisUp that it took the latest figures.
	Redis, RedisUp bool
	// Browsers and Scopes hold the counts of each kind of browser, and of each scope group that was seen.
	Browsers, Scopes map[string]Counts
	// StuckViewers cannot play now, and Troubled counts the streams that are in trouble now.
	StuckViewers int
	Troubled     map[Diagnosis]int
}

// Snapshot never waits for Redis, and at most a moment for the disk.
func (s *Stats) Snapshot() Snapshot {
	now := time.Now()
	own := s.statement(now)
	edges := []*statement{own}
	shot := Snapshot{Counts: own.SinceStart, Gauges: own.Gauges, Unsaved: siteUnsaved(edges, own.Series.total(Live, now), Live, now)}
	for _, a := range advise(edges, now) {
		shot.Advice = append(shot.Advice, a.Kind)
	}
	shot.StuckViewers, shot.Troubled = own.trouble()
	s.mu.Lock()
	defer s.mu.Unlock()
	shot.Refusals = maps.Clone(s.refusals)
	shot.Browsers, shot.Scopes = s.cohorts.sinceStart()
	shot.Redis = len(s.exchanges) > 0
	shot.RedisUp = shot.Redis && !slices.ContainsFunc(s.exchanges, func(x *exchange) bool { return !x.up.Load() })
	return shot
}

func newID() string { return rand.Text()[:12] }
