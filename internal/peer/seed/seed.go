// Package seed is a permanent peer for one stream. It follows a live stream at
// its edge, and holds as much of a title as it has room for.
//
// It must not know of the protocol or of WebRTC.
package seed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/peer"
	"github.com/peeredge/peeredge/internal/peer/feed"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// assumedUplink is 100 Mbit/s. A measurement would show the viewers' downlinks, not the seed's uplink.
	assumedUplink = 100_000_000 / 8
	// maxRenditions is how many swarms the tracker lets one peer be in.
	maxRenditions = 16
	// After maxFailures in a row the top manifest is read again: it may name other playlists now.
	maxFailures = 5
	retryPause  = 2 * time.Second
	// A title is gone through again and again, to follow demand and to notice changes.
	sweepPause      = 10 * time.Second
	sweepsPerSecond = 20
	statusEvery     = 30 * time.Second
)

// Options is what Run needs.
type Options struct {
	Site   site.Options
	Linker peer.Linker
	Logger *zap.Logger
	// Renditions are choices for [feed.Stream.Choose].
	Renditions []string
	// StorageBytes bounds the segments held, and UploadBytesPerSecond all uploads, unless it is 0.
	StorageBytes, UploadBytesPerSecond int64
}

type seed struct {
	Options
	client *site.Client
	peer   *peer.Peer
	keeper *peer.Keeper
}

// Run seeds until ctx ends. It returns an error only at the start, for a setting
// that cannot work. An edge or an encoder that is down is waited for.
func Run(ctx context.Context, o Options) (err error) {
	o.Logger = cmp.Or(o.Logger, zap.NewNop())
	// By this the edge knows that no player gets these bytes.
	header := http.Header{wire.PurposeHeader: {wire.SeedPurpose}}
	maps.Copy(header, o.Site.Header)
	o.Site.Header = header
	s := &seed{Options: o}
	if s.client, err = site.New(o.Site); err != nil {
		return err
	}
	defer s.client.Close()
	if err := s.repeat(ctx, s.check, func(err error) bool { return err == nil || feed.Lasting(err) }); err != nil || ctx.Err() != nil {
		return err
	}
	s.peer = peer.New(peer.Config{
		Client: s.client, Linker: o.Linker, Logger: o.Logger, Seed: true, MemoryBytes: o.StorageBytes,
		UploadBytesPerSecond: o.UploadBytesPerSecond, Uplink: cmp.Or(o.UploadBytesPerSecond, assumedUplink),
	})
	defer s.peer.Close()
	s.keeper = peer.NewKeeper(s.peer)
	var group errgroup.Group
	group.Go(func() error { return s.repeat(ctx, s.round, func(error) bool { return false }) })
	for last := s.peer.Stats(); site.Sleep(ctx, statusEvery); {
		if now := s.peer.Stats(); !reflect.DeepEqual(now, last) {
			last = now
			s.log("status", now)
		}
	}
	err = group.Wait()
	s.log("stopped", s.peer.Stats())
	return err
}

func (s *seed) log(message string, stats peer.Stats) {
	s.Logger.Info(message, zap.Bool("tracker", stats.Connected), zap.Int("links", stats.Links), zap.Int("segments", stats.Held),
		zap.Int64("held_bytes", stats.HeldBytes), zap.Int64("edge_bytes", s.client.Received()), zap.Int64("uploaded_bytes", stats.Uploaded))
}

// repeat calls f until its result is final, or ctx ends. A lasting failure is logged once.
func (s *seed) repeat(ctx context.Context, f func(context.Context) error, final func(error) bool) error {
	for logged := ""; ; {
		err := f(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case final(err):
			return err
		case err == nil:
			logged = ""
		case err.Error() != logged:
			logged = err.Error()
			s.Logger.Warn("no stream; trying again", zap.Error(err))
		}
		site.Sleep(ctx, retryPause)
	}
}

func (s *seed) open(ctx context.Context) (*feed.Stream, []feed.Rendition, error) {
	stream, err := feed.Open(ctx, s.client)
	if err != nil {
		return nil, nil, err
	}
	video, audio, err := stream.Choose(s.Renditions)
	if err == nil && len(video)+len(audio) > maxRenditions {
		err = fmt.Errorf("%w for so many: a seed follows at most %d of %.60q; choose with --rendition", feed.ErrNoRendition, maxRenditions, feed.Names(stream.Renditions))
	}
	return stream, slices.Concat(video, audio), err
}

func (s *seed) check(ctx context.Context) error {
	stream, renditions, err := s.open(ctx)
	if err == nil {
		err = stream.Check(ctx, renditions[0])
	}
	if err == nil {
		s.Logger.Info("seeding", zap.String("stream", site.Printable(s.client.Stream())), zap.Strings("renditions", feed.Names(renditions)))
	}
	return err
}

// round follows a live stream until it ends or fails, or goes through a title once.
func (s *seed) round(ctx context.Context) error {
	stream, renditions, err := s.open(ctx)
	if err != nil {
		return err
	}
	listings := make([]feed.Listing, len(renditions))
	for i, r := range renditions {
		if listings[i], err = stream.List(ctx, r); err != nil {
			return err
		}
		if listings[i].Live {
			group, ctx := errgroup.WithContext(ctx)
			for _, r := range renditions {
				group.Go(func() error { return s.follow(ctx, stream, r) })
			}
			return group.Wait()
		}
	}
	return s.sweep(ctx, inOrderOfPlay(renditions, listings))
}

// follow gets each new segment before players ask for it, so that relay trees start here.
func (s *seed) follow(ctx context.Context, stream *feed.Stream, r feed.Rendition) error {
	reader := stream.Read(r)
	reader.Eager = true
	for failures := 0; ; {
		segment, err := reader.Next(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil && !segment.Skip {
			request := requestFor(r, segment)
			request.Buffer = segment.Duration // so long may a peer that has it already take
			_, err = s.peer.Get(ctx, request)
		}
		if failures++; err == nil {
			failures = 0
		}
		if failures == maxFailures || ctx.Err() != nil {
			return err
		}
	}
}

func requestFor(r feed.Rendition, segment feed.Segment) peer.Request {
	return peer.Request{Address: peer.Address{URL: segment.URL, Range: segment.Range}, Rendition: r.Name}
}

// inOrderOfPlay interleaves the renditions. What does not fit is then the end of
// each, which the fewest viewers reach.
func inOrderOfPlay(renditions []feed.Rendition, listings []feed.Listing) []peer.Request {
	type timed struct {
		peer.Request
		start time.Duration
	}
	var all []timed
	for i, r := range renditions {
		var start time.Duration
		inits := map[manifest.Item]bool{}
		for _, segment := range listings[i].Segments {
			for _, init := range segment.Inits {
				if !inits[init] {
					inits[init] = true
					all = append(all, timed{requestFor(r, feed.Segment{URL: init.URL, Range: init.Range}), start})
				}
			}
			if !segment.Skip {
				all = append(all, timed{requestFor(r, segment), start})
			}
			start += segment.Duration
		}
	}
	slices.SortStableFunc(all, func(a, b timed) int { return cmp.Compare(a.start, b.start) })
	requests := make([]peer.Request, len(all))
	for i := range all {
		requests[i] = all[i].Request
	}
	return requests
}

func (s *seed) sweep(ctx context.Context, requests []peer.Request) error {
	pace := rate.NewLimiter(sweepsPerSecond, sweepsPerSecond)
	before, held, failures := s.peer.Stats().HeldBytes, 0, 0
	for _, request := range requests {
		if err := pace.Wait(ctx); err != nil {
			return err
		}
		kept, err := s.keeper.Keep(ctx, request)
		if failures++; err == nil {
			failures = 0
		}
		if failures == maxFailures {
			return err
		}
		if kept {
			held++
		}
	}
	if bytes := s.peer.Stats().HeldBytes; bytes != before {
		s.Logger.Info("holding", zap.Int("segments", held), zap.Int("of", len(requests)), zap.Int64("held_bytes", bytes))
	}
	site.Sleep(ctx, sweepPause)
	return nil
}
