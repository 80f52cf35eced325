//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/rehearsal"
	"github.com/peeredge/peeredge/internal/peer/rtc"
	reach "github.com/peeredge/peeredge/internal/peer/site"
)

const (
	// stay is how long a wave lasts. The rest of its round is for things to be let go of.
	stay           = round - 4*time.Second
	reloadsPerWave = 2
	talkers        = 20
)

// audience is the viewers, and what they have met with.
type audience struct {
	site    *site
	network *rtc.Network

	mu                                      sync.Mutex
	viewers, stalls, skipped, played, wrong int
	// shared counts the segments that came from peers, and dry the waves without any.
	shared, dry int
}

func newAudience(s *site) (*audience, error) {
	network, err := rtc.New(rtc.Options{Bind: netip.MustParseAddr("127.0.0.1")})
	return &audience{site: s, network: network}, err
}

// reside gives each edge one viewer who stays throughout.
func (a *audience) reside(ctx context.Context) (leave func() error) {
	ctx, stop := context.WithCancel(ctx)
	var group errgroup.Group
	for _, e := range a.site.edges {
		group.Go(func() error {
			return a.watch(ctx, e.url(mainStream), rehearsal.Options{Viewers: 1, Duration: 24 * time.Hour})
		})
	}
	return func() error {
		defer a.network.Close()
		stop()
		return group.Wait()
	}
}

// wave brings viewers to the main stream on both edges, and to a title and a live
// stream that are new. Meanwhile it reloads the edges.
func (a *audience) wave(ctx context.Context, i int) error {
	over, before := time.Now().Add(round), a.sharedSoFar()
	group, waving := errgroup.WithContext(ctx)
	come := func(url string, o rehearsal.Options) {
		o.Duration, o.Ramp = stay, stay/2
		group.Go(func() error { return a.watch(waving, url, o) })
	}
	for n, e := range a.site.edges {
		format := []string{"m3u8", "mpd"}[i%2]
		come(e.url(mainStream), rehearsal.Options{Viewers: 2})
		come(e.url(fmt.Sprintf("/%d-%d/title.%s", i, n, format)), rehearsal.Options{Viewers: 2})
		come(e.url(fmt.Sprintf("/%d/live.%s", i, format)), rehearsal.Options{Viewers: talkers, TrackerOnly: true})
		group.Go(func() (err error) {
			for range reloadsPerWave {
				if err == nil && reach.Sleep(waving, stay/(reloadsPerWave+1)) {
					err = e.reload(waving)
				}
			}
			return err
		})
	}
	err := group.Wait()
	if a.sharedSoFar() == before {
		a.dry++
	}
	reach.Sleep(ctx, time.Until(over))
	return errors.Join(err, ctx.Err())
}

func (a *audience) watch(ctx context.Context, url string, o rehearsal.Options) error {
	o.Site, o.Linker, o.Played = reach.Options{URL: url}, a.network.Link, a.check
	report, err := rehearsal.Run(ctx, o)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.viewers += report.Viewers; report.Media != nil {
		a.stalls += report.Stalls
		a.skipped += int(report.Skipped)
	}
	return err
}

func (a *audience) check(url string, d peer.Delivery) {
	right := bytes.Equal(d.Data, a.site.streams.Segment(url))
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.played++; !right {
		a.wrong++
	}
	if d.FromPeers > 0 {
		a.shared++
	}
}

func (a *audience) sharedSoFar() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.shared
}

// judge is called once all have left.
func (a *audience) judge() error {
	fmt.Printf("\n%d viewers came and went, over %d reloads of each edge. They played %d segments, %d of them from peers.\n",
		a.viewers, a.site.edges[0].reloads, a.played, a.shared)
	faults := fmt.Sprintf("%d stalls, %d segments skipped, %d unlike the origin's, %d waves without sharing", a.stalls, a.skipped, a.wrong, a.dry)
	fmt.Printf("%s.\n\n", faults)
	if a.stalls+a.skipped+a.wrong+a.dry > 0 {
		return errors.New(faults)
	}
	return nil
}
