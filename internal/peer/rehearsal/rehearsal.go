// Package rehearsal plays a stream with many headless viewers, and reports what
// they met with. Its lighter mode speaks to the tracker alone.
//
// It must not know of WebRTC, nor ask the edge for its own figures.
package rehearsal

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/feed"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const (
	maxViewers, maxTrackerOnly = 1000, 100_000
	maxDuration                = 24 * time.Hour
	progressEvery              = time.Second
	// overloaded is the trouble of a timer that rings lateAfter late.
	overloaded = "this machine fell behind"
	lateAfter  = 500 * time.Millisecond
)

// Options is what Run needs.
type Options struct {
	Site    site.Options
	Linker  peer.Linker
	Viewers int
	// Viewers arrive evenly during Ramp, which is the first part of Duration.
	Duration, Ramp time.Duration
	// Renditions are choices for [feed.Stream.Choose]. Viewers are spread over them.
	Renditions []string
	// Behind is how many segments from its end viewers join a live stream. Zero means [feed.LiveBehind].
	Behind int
	// MemoryBytes and UploadBytesPerSecond are each viewer's. Zero means the tracker's limit.
	MemoryBytes, UploadBytesPerSecond int64
	// TrackerOnly leaves out WebRTC and media.
	TrackerOnly bool

	// Progress, if set, is given the figures so far, once a second.
	Progress func(Report)
	// Played, if set, is given each segment that reaches a player. Calls are concurrent.
	Played func(url string, d peer.Delivery)
}

func (o Options) validate() error {
	tooManyPlayers := o.Viewers > maxViewers && !o.TrackerOnly
	switch {
	case o.Viewers < 1 || o.Viewers > maxTrackerOnly || tooManyPlayers:
		return fmt.Errorf("--viewers %d: want 1 to %d, or up to %d with --tracker-only", o.Viewers, maxViewers, maxTrackerOnly)
	case o.Duration < time.Second || o.Duration > maxDuration:
		return fmt.Errorf("--duration %s: want 1s to 24h", o.Duration)
	case o.Ramp < 0 || o.Ramp >= o.Duration:
		return fmt.Errorf("--ramp %s: want less than the duration, %s", o.Ramp, o.Duration)
	case o.Behind < 0 || o.Behind > feed.MaxLive:
		return fmt.Errorf("--behind %d: want 1 to %d segments", o.Behind, feed.MaxLive)
	}
	return nil
}

// steadyAt is when the arrivals are taken to have settled.
func (o Options) steadyAt() time.Duration { return o.Ramp + (o.Duration-o.Ramp)/4 }

// choice is the renditions that viewers are spread over.
type choice struct{ video, audio []feed.Rendition }

// of returns what viewer i plays.
func (c choice) of(i int) []feed.Rendition {
	tracks := []feed.Rendition{c.video[i%len(c.video)]}
	if len(c.audio) > 0 {
		tracks = append(tracks, c.audio[i%len(c.audio)])
	}
	return tracks
}

// An audience is the viewers of one mode.
type audience interface {
	// watch is viewer i, until ctx or the stream ends.
	watch(ctx context.Context, i int)
	// beginSteadyPart starts the steady part of the run.
	beginSteadyPart()
	report(*Report)
	// close is called once every watch has returned.
	close()
}

// Run lasts for the duration, or until the stream has been played or ctx ends.
func Run(ctx context.Context, o Options) (Report, error) {
	if err := o.validate(); err != nil {
		return Report{}, err
	}
	client, err := site.New(o.Site)
	if err != nil {
		return Report{}, err
	}
	defer client.Close()
	stream, err := feed.Open(ctx, client)
	if err != nil {
		return Report{}, err
	}
	var chosen choice
	if chosen.video, chosen.audio, err = stream.Choose(o.Renditions); err == nil {
		err = stream.Check(ctx, chosen.video[0])
	}
	if err != nil {
		return Report{}, err
	}
	// The viewers stay until the last figures are taken.
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	var a audience
	if o.TrackerOnly {
		a = newTrackerClients(life, client, stream, chosen)
	} else {
		a = &players{options: o}
	}
	gone := admit(life, o, a)
	report := observe(ctx, o, a, gone)
	report.noteSilence(len(chosen.video))
	end()
	<-gone
	a.close()
	if report.Media != nil && report.MediaBytes == 0 && ctx.Err() == nil {
		return report, errors.New("no viewer got a segment; see the troubles in the report, or give a longer --duration")
	}
	return report, nil
}

// admit lets the viewers in, and returns a channel that is closed when all have finished.
func admit(ctx context.Context, o Options, a audience) <-chan struct{} {
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		var watching sync.WaitGroup
		defer watching.Wait()
		for i, began := 0, time.Now(); i < o.Viewers; i++ {
			if !site.Sleep(ctx, time.Until(began.Add(o.Ramp/time.Duration(o.Viewers)*time.Duration(i)))) {
				return
			}
			watching.Go(func() { a.watch(ctx, i) })
		}
	}()
	return gone
}

func observe(ctx context.Context, o Options, a audience, gone <-chan struct{}) Report {
	began, steady, late := time.Now(), false, 0
	ticker, settled, over := time.NewTicker(progressEvery), time.After(o.steadyAt()), time.After(o.Duration)
	defer ticker.Stop()
	report := func() Report {
		r := Report{Seconds: time.Since(began).Seconds(), Steady: steady, Troubles: map[string]int{}}
		if a.report(&r); late > 0 {
			r.Troubles[overloaded] = late
		}
		return r
	}
	for {
		select {
		case <-settled:
			steady = true
			a.beginSteadyPart()
		case due := <-ticker.C:
			if time.Since(due) > lateAfter {
				late++
			}
			if o.Progress != nil {
				o.Progress(report())
			}
		case <-over:
			return report()
		case <-gone:
			return report()
		case <-ctx.Done():
			return report()
		}
	}
}
