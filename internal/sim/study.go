package sim

import (
	"context"
	"math"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Policies names the edge's policies, and then the baselines.
var Policies = []string{"forecast", "popularity", "hyper", "window", "reward", "lru", "s3fifo", "optimum"}

// searchSteps narrows a cache size down to about one per cent.
const searchSteps = 10

// A Study runs each policy at each cache size.
type Study struct {
	Policies []string
	Sizes    []int64
	Prefetch bool
	Origin   Origin
	// Target, if not 0, is a byte hit ratio for which to find each policy's least cache.
	Target float64
	// Progress, if not nil, hears the share that is done about once a second.
	Progress func(share float64)
}

// Findings are the results of a study.
type Findings struct {
	// Results holds each size of the first policy, then of the second, and so on.
	Results []Result
	// Needs holds each policy's least cache for the target. Where no cache reaches
	// the target, it has the result of holding everything.
	Needs []Result
}

// Run uses all cores. The findings do not depend on their number.
func (s Study) Run(ctx context.Context, t *Trace) (Findings, error) {
	f := Findings{Results: make([]Result, len(s.Policies)*len(s.Sizes))}
	if s.Target > 0 {
		f.Needs = make([]Result, len(s.Policies))
	}
	var done atomic.Int64
	if s.Progress != nil {
		total := float64(len(t.Requests)) * float64(len(f.Results)+len(f.Needs)*(searchSteps+1))
		defer everySecond(func() { s.Progress(float64(done.Load()) / total) })()
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range f.Needs {
		group.Go(func() (err error) {
			f.Needs[i], err = t.search(ctx, Edge{s.Policies[i], 0, s.Prefetch, s.Origin}, s.Target, &done)
			return err
		})
	}
	for i := range f.Results {
		group.Go(func() (err error) {
			f.Results[i], err = t.run(ctx, Edge{s.Policies[i/len(s.Sizes)], s.Sizes[i%len(s.Sizes)], s.Prefetch, s.Origin}, &done)
			return err
		})
	}
	return f, group.Wait()
}

func everySecond(do func()) (stop func()) {
	ticker, stopping := time.NewTicker(time.Second), make(chan struct{})
	go func() {
		for {
			select {
			case <-ticker.C:
				do()
			case <-stopping:
				return
			}
		}
	}()
	return func() {
		ticker.Stop()
		stopping <- struct{}{}
	}
}

// search bisects on the logarithm of the size, since a live stream may need only
// a sliver of its bytes.
func (t *Trace) search(ctx context.Context, e Edge, target float64, done *atomic.Int64) (Result, error) {
	low := int64(maxSegmentBytes)
	for _, s := range t.Segments {
		e.CacheBytes, low = e.CacheBytes+s.Bytes, min(low, max(s.Bytes-1, 1))
	}
	best, err := t.run(ctx, e, done)
	for step := range searchSteps {
		if err != nil || best.ByteHitRatio < target {
			done.Add(int64((searchSteps - step) * len(t.Requests)))
			break
		}
		e.CacheBytes = int64(math.Ceil(math.Sqrt(float64(low) * float64(best.CacheBytes))))
		var tried Result
		if tried, err = t.run(ctx, e, done); tried.ByteHitRatio >= target {
			best = tried
		} else {
			low = e.CacheBytes
		}
	}
	best.Target = target
	return best, err
}
