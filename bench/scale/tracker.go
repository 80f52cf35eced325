//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"
	"time"

	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const (
	mostBytesEach     = 40 << 10
	mostCPUGrowth     = 1.3
	mostLatencyGrowth = 3

	arrivalsPerSecond = 300
	// afterArrivals is how long all stay. Its last three quarters are measured.
	afterArrivals = 32 * time.Second
	// ownMemory lets this process run without collecting, so that its pauses are not taken for the tracker's.
	ownMemory = 3 << 30
)

// cost is what a swarm of one size costs the edge in its steady part.
type cost struct {
	report rehearsal.Report
	// The rest is for each viewer, and cpu and commands for each second.
	liveBytes, residentBytes float64
	cpu                      time.Duration
	commands                 float64
	// edgeLoad and ownLoad are the shares of their cores that the edge and the viewers take.
	edgeLoad, ownLoad float64
}

func growth(withRedis bool) measurement {
	return func(ctx context.Context, dir string, s *score) error {
		unpin, err := pin()
		if err != nil {
			return err
		}
		defer unpin()
		defer debug.SetGCPercent(debug.SetGCPercent(-1))
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(ownMemory))
		small, err := load(ctx, dir, *few, withRedis)
		if err != nil {
			return err
		}
		large, err := load(ctx, dir, *many, withRedis)
		if err != nil {
			return err
		}
		where := map[bool]string{false: "in the process", true: "in Redis"}[withRedis]
		fmt.Printf("One edge on one core, with its index %s: %d → %d connections in one live swarm of %s segments.\n", where, *few, *many, *segment)
		compare(s, small, large, withRedis)
		return nil
	}
}

func compare(s *score, small, large cost, withRedis bool) {
	a, b := small.report, large.report
	s.judge("connections held", fmt.Sprintf("%d → %d", a.Connected, b.Connected), "all", a.Connected == *few && b.Connected == *many)
	s.judge("refused, missed or unanswered", fmt.Sprintf("%v → %v", named(a.Troubles), named(b.Troubles)), "none", len(a.Troubles)+len(b.Troubles) == 0)
	s.judge("heap and stack a connection, collected", fmt.Sprintf("%.1f → %.1f KiB", small.liveBytes/1024, large.liveBytes/1024), "under 40 KiB", large.liveBytes < mostBytesEach)
	s.show("resident memory a connection, at its peak", fmt.Sprintf("%.1f → %.1f KiB", small.residentBytes/1024, large.residentBytes/1024))
	cpu, latency := float64(large.cpu)/float64(small.cpu), b.Lookup.P99/a.Lookup.P99
	s.judge("CPU a viewer a second", fmt.Sprintf("%d → %d µs (%+.0f%%)", small.cpu.Microseconds(), large.cpu.Microseconds(), 100*(cpu-1)), "grows under 30%", cpu < mostCPUGrowth)
	s.judge("lookup, 99th percentile", fmt.Sprintf("%.2f → %.2f ms (%.1f×)", a.Lookup.P99, b.Lookup.P99, latency), "grows under 3×", latency < mostLatencyGrowth)
	s.show("lookup, median", fmt.Sprintf("%.2f → %.2f ms", a.Lookup.P50, b.Lookup.P50))
	s.show("lookup, 90th percentile", fmt.Sprintf("%.2f → %.2f ms", a.Lookup.P90, b.Lookup.P90))
	s.show("load on the edge's core", fmt.Sprintf("%.0f → %.0f%%", 100*small.edgeLoad, 100*large.edgeLoad))
	s.show("load on the viewers' core", fmt.Sprintf("%.0f → %.0f%%", 100*small.ownLoad, 100*large.ownLoad))
	if withRedis {
		s.show("Redis commands a viewer a second", fmt.Sprintf("%.2f → %.2f", small.commands, large.commands))
	}
}

func named(troubles map[string]int) string {
	if len(troubles) == 0 {
		return "none"
	}
	return fmt.Sprint(troubles)[len("map"):]
}

// reading is the edge's counters at one moment.
type reading struct {
	at       time.Time
	cpu, own time.Duration
	commands int64
}

// load runs one swarm of n against a new edge.
func load(ctx context.Context, dir string, n int, withRedis bool) (c cost, err error) {
	name := filepath.Base(dir) + "-" + strconv.Itoa(n)
	dir = filepath.Join(dir, name)
	o := newOrigin()
	defer o.Close()
	options := fmt.Sprintf("limits {\nconnections %[1]d\nconnections_per_address %[1]d\n}\n", 2*n) // all come from one address
	var redis *index
	if withRedis {
		if redis, err = startRedis(ctx, filepath.Join(dir, "redis")); err != nil {
			return c, err
		}
		defer redis.close()
		options += "redis redis://" + redis.Address
	}
	e, err := startEdge(ctx, dir, o, options)
	if err != nil {
		return c, err
	}
	defer e.Stop()
	idleLive, err := e.liveBytes(ctx)
	idlePeak, peakErr := e.PeakMemory()
	if err = cmp.Or(err, peakErr); err != nil {
		return c, err
	}

	var first, last reading
	var failure error
	read := func() reading {
		r := reading{at: time.Now(), cpu: e.CPU(), own: ownCPU()}
		if redis != nil {
			var err error
			r.commands, err = redis.commands(ctx)
			failure = cmp.Or(failure, err)
		}
		return r
	}
	ramp := time.Duration(n) * time.Second / arrivalsPerSecond
	// The viewers stay a little longer, while the memory is read. That holds the edge up, so the figures are taken before.
	end, measured := (ramp + afterArrivals).Seconds(), false
	_, err = rehearse(ctx, rehearsal.Options{
		Site: site.Options{URL: "http://" + e.Address + "/live.m3u8"}, TrackerOnly: true, Viewers: n, Ramp: ramp, Duration: ramp + afterArrivals + 2*time.Second,
		Progress: func(r rehearsal.Report) {
			switch {
			case r.Steady && first.at.IsZero():
				if first = read(); *profile != "" {
					go e.saveProfile(ctx, "profile?seconds=20", name+".cpu")
				}
			case r.Seconds >= end && !measured:
				c.report, last, measured = r, read(), true
				peak, peakErr := e.PeakMemory()
				live, liveErr := e.liveBytes(ctx)
				failure = cmp.Or(failure, peakErr, liveErr)
				c.liveBytes, c.residentBytes = float64(live-idleLive)/float64(n), float64(peak-idlePeak)/float64(n)
				if *profile != "" {
					e.saveProfile(ctx, "heap", name+".heap")
				}
			}
		},
	})
	idle := !measured || c.report.Lookups == 0
	if err = cmp.Or(err, failure); err == nil && idle {
		err = fmt.Errorf("%d viewers had no lookup measured: the machine is too busy", n)
	}
	viewerSeconds := float64(n) * last.at.Sub(first.at).Seconds()
	c.cpu, c.commands = time.Duration(float64(last.cpu-first.cpu)/viewerSeconds), float64(last.commands-first.commands)/viewerSeconds
	span := float64(last.at.Sub(first.at))
	c.edgeLoad, c.ownLoad = float64(last.cpu-first.cpu)/span, float64(last.own-first.own)/span
	return c, err
}

func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
