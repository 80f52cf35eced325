package feed

import (
	"context"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	maxIndexBytes = 8 << 20
	// MaxLive bounds what is kept of a live window, which may be days long.
	MaxLive = 64
)

// Segment is a URL, or a range of one, that a player fetches in one request.
type Segment struct {
	URL      string
	Range    manifest.Range
	Duration time.Duration
	// Skip marks a gap, or a segment on another host such as an advertiser's.
	Skip bool
	// Inits are what a player needs before it.
	Inits []manifest.Item

	// position grows along a live stream, and starts again with its encoder.
	position int64
}

// Listing is what one version of a manifest offers of a rendition.
type Listing struct {
	Segments []Segment
	Live     bool
	// Target is the duration of the longest segment.
	Target time.Duration
}

// List reads a rendition's manifest afresh.
func (s *Stream) List(ctx context.Context, r Rendition) (Listing, error) {
	m, err := s.reload(ctx, r)
	if err != nil {
		return Listing{}, err
	}
	return s.listing(ctx, r, m)
}

func (s *Stream) reload(ctx context.Context, r Rendition) (*manifest.Manifest, error) {
	if r.listed.Playlist == "" {
		return read(ctx, s.client, s.client.Stream(), nil)
	}
	return read(ctx, s.client, r.listed.Playlist, s.root.Variables)
}

func (s *Stream) listing(ctx context.Context, r Rendition, m *manifest.Manifest) (Listing, error) {
	l := Listing{Live: m.Live, Target: m.TargetDuration}
	for _, part := range r.within(m) {
		items, err := s.itemsOf(ctx, part, m.Live)
		if err != nil {
			return l, err
		}
		inits := slices.DeleteFunc(slices.Clone(part.Inits), func(init manifest.Item) bool { return init.Hint || !s.client.Owns(init.URL) })
		for _, item := range items {
			segment := Segment{URL: item.URL, Range: item.Range, Duration: item.Duration, Inits: inits, position: item.Sequence}
			segment.Skip = item.Gap || !s.client.Owns(item.URL)
			if part.Template != nil {
				segment.position = int64(item.Start) // with $Time$, numbers shift as the window slides
			}
			l.Segments = append(l.Segments, segment)
		}
	}
	if m.Live {
		l.Segments = l.Segments[max(0, len(l.Segments)-MaxLive):]
	}
	return l, nil
}

func (s *Stream) itemsOf(ctx context.Context, r *manifest.Rendition, live bool) ([]manifest.Item, error) {
	switch {
	case r.Template != nil:
		return expand(r.Template, live, time.Now()), nil
	case r.Index.Length > 0 && len(r.Segments) == 1 && s.client.Owns(r.Segments[0].URL):
		return s.split(ctx, r)
	case live:
		return r.Segments[max(0, len(r.Segments)-MaxLive):], nil
	}
	return r.Segments, nil
}

func expand(t *manifest.Template, live bool, now time.Time) []manifest.Item {
	first, end := t.Available(now)
	for end > first && t.Complete(end-1).After(now) {
		end-- // a low-latency origin offers it while it is still being made
	}
	if live {
		first = max(first, end-MaxLive)
	}
	var items []manifest.Item
	for i := first; i < min(end, first+manifest.DefaultSegments); i++ {
		items = append(items, t.Item(i))
	}
	return items
}

// split reads the index of a rendition that is one file.
func (s *Stream) split(ctx context.Context, r *manifest.Rendition) ([]manifest.Item, error) {
	file := r.Segments[0].URL
	data, _, err := s.client.Get(ctx, file, r.Index, maxIndexBytes)
	if err != nil {
		return nil, err
	}
	subsegments, err := manifest.ParseIndex(data, r.Index.Offset)
	if err != nil {
		return r.Segments, nil // WebM has none, and the edge too then treats the file as one segment
	}
	items := make([]manifest.Item, len(subsegments))
	for i, sub := range subsegments {
		items[i] = manifest.Item{URL: file, Range: sub.Range, Duration: sub.Duration, Sequence: int64(i)}
	}
	return items, nil
}
