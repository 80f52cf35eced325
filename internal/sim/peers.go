package sim

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/peeredge/peeredge/internal/sim/swarm"
)

// A job is one run. It adds its requests to done, as it goes or at its end.
type job struct {
	requests int64
	run      func(ctx context.Context, done *atomic.Int64) error
}

// runJobs uses up to four cores, which bounds its memory, and shows the progress.
func (o *Options) runJobs(ctx context.Context, jobs []job) error {
	var done atomic.Int64
	total := 1.0
	for _, j := range jobs {
		total += float64(j.requests)
	}
	progress := newProgress(o.Stderr)
	defer progress.clear()
	defer everySecond(func() { progress.show(min(float64(done.Load())/total, 1)) })()
	slices.SortStableFunc(jobs, func(a, b job) int { return cmp.Compare(b.requests, a.requests) })
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(runtime.GOMAXPROCS(0), 4))
	for _, j := range jobs {
		group.Go(func() error { return j.run(ctx, &done) })
	}
	return group.Wait()
}

func audienceJob(a swarm.Audience, counts *swarm.Counts) job {
	return job{a.Requests(), func(ctx context.Context, done *atomic.Int64) (err error) {
		*counts, err = a.Run(ctx, done)
		return err
	}}
}

// A peerResult is the outcome for one audience.
type peerResult struct {
	Stream  string `json:"stream"`
	Keep    string `json:"keep,omitempty"`
	Viewers int    `json:"viewers"`
	Edges   int    `json:"edges"`

	Offload    float64 `json:"offload"`
	Signalling float64 `json:"signalling_ratio"`
	swarm.Counts
}

// simulatePeers splits an audience that one tracker would not take among several edges.
func (o *Options) simulatePeers(ctx context.Context) error {
	audiences, err := o.audiences()
	if err != nil {
		return err
	}
	_, _ = fmt.Fprint(o.notes(), o.describePeers(audiences[0]))
	var jobs []job
	edges := make([][]swarm.Counts, len(audiences))
	for i, a := range audiences {
		edges[i] = make([]swarm.Counts, (a.Viewers+swarm.EdgeViewers-1)/swarm.EdgeViewers)
		for edge := range edges[i] {
			part := a
			part.Viewers, part.Seed = (a.Viewers+edge)/len(edges[i]), a.Seed+uint64(edge)<<32
			jobs = append(jobs, audienceJob(part, &edges[i][edge]))
		}
	}
	if err := o.runJobs(ctx, jobs); err != nil {
		return err
	}
	results := make([]peerResult, len(audiences))
	for i, a := range audiences {
		r := peerResult{Stream: onDemand, Keep: a.Keep, Viewers: a.Viewers, Edges: len(edges[i])}
		if a.Live {
			r.Stream, r.Keep = live, ""
		}
		for _, counts := range edges[i] {
			r.Add(counts)
		}
		r.Offload, r.Signalling = r.Counts.Offload(), r.Counts.Signalling()
		results[i] = r
	}
	if o.JSON {
		return writeLines(o.Stdout, results)
	}
	return writeColumns(o.Stdout, peerTable(results))
}

func (o *Options) describePeers(a swarm.Audience) string {
	p := &o.Peer
	return fmt.Sprintf("Simulated swarms at %s in segments of %v, seed %d. Viewers stay %v on average.\n"+
		"On demand: %d titles of %v, Zipf %g, %s of viewers returning. Edge: %s in %s.\n"+
		"Uplinks: %s. %s of viewers upload nothing, and %s of pairs cannot connect.\n",
		p.Bitrate, p.Segment, a.Seed, p.Stay, p.Titles, p.Length, a.Zipf, p.Returning, a.Policy, size(a.EdgeBytes),
		strings.Join(p.Uplinks, ", "), p.ReceiveOnly, p.Unreachable)
}

func peerTable(results []peerResult) string {
	var text strings.Builder
	text.WriteString("\nstream\tkeep\tviewers\toffload\turgent\tfirst fetchers\tno holder\tslow peers\tsignalling\tpeer control\torigin\n")
	for _, r := range results {
		fmt.Fprintf(&text, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%.2f%%\t%.2f%%\t%s\n", r.Stream, cmp.Or(r.Keep, "-"), humanize.Comma(int64(r.Viewers)),
			percent(r.Offload), percent(r.Share(r.Urgent)), percent(r.Share(r.Appointed)), percent(r.Share(r.Unheld)), percent(r.Share(r.Slow)),
			100*r.Signalling, 100*r.Share(r.Control), percent(r.Share(r.Origin)))
	}
	text.WriteString("\nAll are shares of the bytes played. The four after offload say why the edge sent media.\n")
	if slices.ContainsFunc(results, func(r peerResult) bool { return r.Edges > 1 }) {
		fmt.Fprintf(&text, "One edge takes %s viewers. More are split among edges that share nothing.\n", humanize.Comma(swarm.EdgeViewers))
	}
	return text.String()
}
