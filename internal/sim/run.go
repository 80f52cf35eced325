package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/segstore/policy"
)

// Origin describes one connection to the origin. Fetches do not slow each other.
type Origin struct {
	// Delay is the time to the first byte.
	Delay time.Duration
	// BitsPerSecond is the rate after that.
	BitsPerSecond float64
	// If Fastest is not 0, each stream instead gets a rate from Slowest to
	// Fastest times its own bitrate.
	Slowest, Fastest float64
}

// DefaultOrigin is a distant origin on a good line.
var DefaultOrigin = Origin{Delay: 100 * time.Millisecond, BitsPerSecond: 20e6}

func (o Origin) transfer(s *Segment) time.Duration {
	if o.Fastest == 0 {
		return fromSeconds(min(float64(s.Bytes)*8/o.BitsPerSecond, maxDuration.Seconds()))
	}
	var random rand.PCG
	random.Seed(uint64(s.Stream), 1)
	share := float64(random.Uint64()>>11) / (1 << 53)
	return time.Duration(float64(s.Duration) / (o.Slowest + share*(o.Fastest-o.Slowest)))
}

// Edge describes the cache of one run.
type Edge struct {
	// Policy names a replacement policy, or the baseline s3fifo or optimum.
	Policy     string
	CacheBytes int64
	Prefetch   bool
	Origin     Origin
}

// Result is the outcome of one run.
type Result struct {
	Policy     string `json:"policy"`
	CacheBytes int64  `json:"cache_bytes"`
	// ByteHitRatio is 1 − OriginBytes ÷ RequestedBytes.
	ByteHitRatio float64 `json:"byte_hit_ratio"`
	// LateByteRatio is the share of bytes, after each viewing's first segment,
	// that had yet to reach the edge when they were asked for.
	LateByteRatio float64 `json:"late_byte_ratio"`
	// DelayedStartRatio is the share of viewings whose first segment was not at the edge.
	DelayedStartRatio float64 `json:"delayed_start_ratio"`

	RequestedBytes  int64 `json:"requested_bytes"`
	OriginBytes     int64 `json:"origin_bytes"`
	LateBytes       int64 `json:"late_bytes"`
	DelayedStarts   int64 `json:"delayed_starts"`
	PrefetchedBytes int64 `json:"prefetched_bytes"`
	// WastedBytes were prefetched, and not asked for before they were evicted or the trace ended.
	WastedBytes int64 `json:"wasted_bytes"`
	// Target is set if CacheBytes was searched for, as the least that gives this byte hit ratio.
	Target float64 `json:"target,omitempty"`
}

// replacement is the part of a policy that baselines have too.
type replacement interface {
	Access(s policy.Segment, bytes int64, now time.Time)
	Add(s policy.Segment, now time.Time)
	Remove(id uint64)
	Victim(now time.Time) (id uint64, ok bool)
}

func newReplacement(t *Trace, e Edge) (replacement, error) {
	switch e.Policy {
	case "optimum":
		return newOptimum(t), nil
	case "s3fifo":
		return newS3FIFO(len(t.Segments), e.CacheBytes), nil
	}
	p, err := policy.New(e.Policy)
	if err != nil {
		return nil, fmt.Errorf("policy %q: %w, or the baseline s3fifo or optimum", e.Policy, err)
	}
	return p, nil
}

// epoch is the virtual clock's start.
var epoch = time.Unix(1e9, 0)

// copyState is the edge's copy of one segment. It takes its room in the cache
// when its fetch starts.
type copyState struct {
	held, unasked bool
	complete      time.Duration
}

type run struct {
	Edge
	trace     *Trace
	policy    replacement
	copies    []copyState
	heldBytes int64
	// links has the measure of each stream, and anyLink stands in for a new one.
	links   []prefetch.Link
	anyLink prefetch.Link
	events  events

	result             Result
	starts, laterBytes int64
}

// Run replays the trace through one edge.
func (t *Trace) Run(ctx context.Context, e Edge) (Result, error) {
	return t.run(ctx, e, new(atomic.Int64))
}

// run adds to done as it gets through the requests.
func (t *Trace) run(ctx context.Context, e Edge, done *atomic.Int64) (Result, error) {
	p, err := newReplacement(t, e)
	if err != nil {
		return Result{}, err
	}
	r := &run{
		Edge: e, trace: t, policy: p, copies: make([]copyState, len(t.Segments)),
		links:  make([]prefetch.Link, t.Segments[len(t.Segments)-1].Stream+1),
		result: Result{Policy: e.Policy, CacheBytes: e.CacheBytes},
	}
	const batch = 1 << 14
	for from := 0; from < len(t.Requests); from += batch {
		if err := ctx.Err(); err != nil {
			return Result{}, err
		}
		requests := t.Requests[from:min(from+batch, len(t.Requests))]
		for i := range requests {
			r.advance(requests[i].At)
			r.serve(&requests[i])
		}
		done.Add(int64(len(requests)))
	}
	result := r.result
	result.ByteHitRatio = ratio(result.RequestedBytes-result.OriginBytes, result.RequestedBytes)
	result.LateByteRatio, result.DelayedStartRatio = ratio(result.LateBytes, r.laterBytes), ratio(result.DelayedStarts, r.starts)
	return result, nil
}

func ratio(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// serve follows the edge's order: the fill is stored before the access is counted.
func (r *run) serve(request *Request) {
	s, c := &r.trace.Segments[request.Segment], &r.copies[request.Segment]
	if !c.held {
		r.fetch(request.Segment, request.At)
	} else if c.unasked {
		r.result.WastedBytes -= s.Bytes
	}
	c.unasked = false
	r.result.RequestedBytes += request.Bytes
	wait := c.complete - request.At
	if request.first {
		if r.starts++; wait > 0 {
			r.result.DelayedStarts++
		}
	} else if r.laterBytes += request.Bytes; wait > 0 {
		r.result.LateBytes += int64(float64(request.Bytes) * min(float64(wait)/float64(max(r.Origin.transfer(s), 1)), 1))
	}
	r.policy.Access(r.describe(request.Segment), request.Bytes, epoch.Add(request.At))
	if r.Prefetch {
		r.plan(request)
	}
}

func (r *run) link(s *Segment) prefetch.Link {
	if r.links[s.Stream].Known() {
		return r.links[s.Stream]
	}
	return r.anyLink
}

func (r *run) describe(i int32) policy.Segment {
	s := &r.trace.Segments[i]
	return policy.Segment{ID: uint64(i), Size: s.Bytes, Place: policy.Place{
		Rendition: uint64(s.Stream) + 1, Index: s.Index, Start: s.Start, Duration: s.Duration, Live: s.Live,
		FetchTime: r.link(s).Time(s.Bytes),
	}}
}

func (r *run) fetch(i int32, now time.Duration) {
	s, c := &r.trace.Segments[i], &r.copies[i]
	r.result.OriginBytes += s.Bytes
	c.complete = now + r.Origin.Delay + r.Origin.transfer(s)
	r.events.push(event{c.complete, i, true})
	if s.Bytes > r.CacheBytes {
		return
	}
	c.held = true
	r.heldBytes += s.Bytes
	r.policy.Add(r.describe(i), epoch.Add(now))
	for r.heldBytes > r.CacheBytes {
		victim, _ := r.policy.Victim(epoch.Add(now))
		r.policy.Remove(victim)
		r.copies[victim].held = false
		r.heldBytes -= r.trace.Segments[victim].Bytes
	}
}

// plan schedules the fetches that follow a request.
func (r *run) plan(request *Request) {
	s := &r.trace.Segments[request.Segment]
	schedule := prefetch.NewSchedule(r.link(s), prefetch.Request{Duration: s.Duration, Bytes: s.Bytes, Gap: request.gap})
	for i := request.Segment + 1; i <= request.Segment+prefetch.DefaultSegments && r.trace.follows(i); i++ {
		next := &r.trace.Segments[i]
		delay, ok := schedule.Next(next.Duration)
		if !ok {
			return
		}
		// The edge does not prefetch what it could not store.
		if next.Bytes <= r.CacheBytes {
			r.events.push(event{max(request.At+delay, next.listed), i, false})
		}
	}
}

// advance starts the prefetches, and measures the fetches, that are due by now.
func (r *run) advance(now time.Duration) {
	for len(r.events) > 0 && r.events[0].at <= now {
		e := r.events.pop()
		s, c := &r.trace.Segments[e.segment], &r.copies[e.segment]
		switch {
		case e.ends:
			r.links[s.Stream].Observe(s.Bytes, r.Origin.Delay, r.Origin.transfer(s))
			r.anyLink.Observe(s.Bytes, r.Origin.Delay, r.Origin.transfer(s))
		case !c.held:
			r.fetch(e.segment, e.at)
			c.unasked = true
			r.result.PrefetchedBytes += s.Bytes
			r.result.WastedBytes += s.Bytes
		}
	}
}
