//go:build linux

// Command stalls plays a cold title from an origin that is slower than its
// bitrate, through peeredge, nginx and Varnish at once. It fails if the viewer
// behind peeredge misses a target.
package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"net/http"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeredge/peeredge/bench/internal/rig"
)

const (
	watched  = 30
	buffered = 3

	mostStalled = 0.04
	mostWasted  = 12
)

var duration = flag.Duration("segment", time.Second, "how long a segment plays")

type candidate struct {
	name  string
	start func(context.Context, rig.Site) (*rig.Process, error)

	startUp, stalled time.Duration
	wasted           int
}

func main() {
	flag.Parse()
	rig.Main(run)
}

func run(ctx context.Context, dir string) error {
	candidates := []*candidate{
		{name: "peeredge", start: func(ctx context.Context, s rig.Site) (*rig.Process, error) {
			return s.Caddy(ctx, "peeredge {\nstun off\n}\nreverse_proxy "+s.Origin, "")
		}},
		{name: "nginx", start: func(ctx context.Context, s rig.Site) (*rig.Process, error) { return s.Nginx(ctx) }},
		{name: "Varnish", start: func(ctx context.Context, s rig.Site) (*rig.Process, error) { return s.Varnish(ctx) }},
	}
	group, ctx := errgroup.WithContext(ctx)
	for _, c := range candidates {
		group.Go(func() error { return c.measure(ctx, filepath.Join(dir, c.name)) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Printf("A cold title in %s segments. Each connection gets %.0f%% of the bitrate after %s; the viewer buffers %d and watches %d.\n",
		*duration, 100*originShare, originDelay, buffered, watched)
	fmt.Printf("%-10s %9s %9s %24s\n", "", "start-up", "stalled", "fetched, never watched")
	for _, c := range candidates {
		fmt.Printf("%-10s %8.2fs %8.1f%% %24d\n", c.name, c.startUp.Seconds(), 100*c.stalledShare(), c.wasted)
	}
	fmt.Printf("%-10s %9s %8.1f%% %24d\n", "at most", "", 100*mostStalled, mostWasted)
	if ours := candidates[0]; ours.stalledShare() > mostStalled || ours.wasted > mostWasted {
		return fmt.Errorf("%s missed a target", ours.name)
	}
	return nil
}

func (c *candidate) stalledShare() float64 { return float64(c.stalled) / float64(watched**duration) }

func (c *candidate) measure(ctx context.Context, dir string) error {
	o := newOrigin()
	defer o.Close()
	server, err := c.start(ctx, rig.Site{Dir: dir, Origin: o.Listener.Addr().String()})
	if err != nil {
		return err
	}
	defer server.Stop()
	if err := c.watch(ctx, "http://"+server.Address); err != nil {
		return fmt.Errorf("%s: %w", c.name, err)
	}
	time.Sleep(10 * *duration) // for a prefetch that would not stop
	c.wasted = int(o.segments.Load()) - watched
	return nil
}

// watch asks for one segment at a time, whenever the buffer has room for it.
// Play starts with the first, and each must be whole before it plays.
func (c *candidate) watch(ctx context.Context, site string) error {
	opened := time.Now()
	if err := get(ctx, site+"/index.m3u8", playlist()); err != nil {
		return err
	}
	var empty time.Time // when the buffer runs out
	for i := range watched {
		time.Sleep(time.Until(empty.Add(-(buffered - 1) * *duration)))
		if err := get(ctx, fmt.Sprintf("%s/%d.ts", site, i), segment(i)); err != nil {
			return err
		}
		now := time.Now()
		if i == 0 {
			c.startUp, empty = now.Sub(opened), now
		}
		late := max(now.Sub(empty), 0)
		c.stalled += late
		empty = empty.Add(late + *duration)
	}
	return nil
}

func get(ctx context.Context, url string, want []byte) error {
	body, err := rig.Get(ctx, http.DefaultClient, url)
	if err == nil && !bytes.Equal(body, want) {
		err = fmt.Errorf("%s: got other bytes than the origin's", url)
	}
	return err
}
