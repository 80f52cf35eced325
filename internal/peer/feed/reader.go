package feed

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/peer/site"
)

const (
	// LiveBehind is how many segments from the end most players join a live stream.
	LiveBehind = 3
	minPause   = 50 * time.Millisecond
	errorPause = time.Second
)

// Reader yields one rendition's segments in order.
type Reader struct {
	// Eager looks for a new segment four times as often as a player does.
	Eager bool
	// Behind, unless it is 0, stands in for LiveBehind.
	Behind int

	stream    *Stream
	rendition Rendition
	manifest  *manifest.Manifest
	cursor    cursor
	queue     []Segment
	dueAt     time.Time
}

// Read starts at a title's beginning, or LiveBehind segments from a live stream's end.
func (s *Stream) Read(r Rendition) *Reader { return &Reader{stream: s, rendition: r} }

// Live reports whether the stream was live when the reader last looked.
func (r *Reader) Live() bool { return r.manifest != nil && r.manifest.Live }

// Next waits for the next segment, and returns io.EOF after the last. After any
// other error it may be called again.
func (r *Reader) Next(ctx context.Context) (Segment, error) {
	for len(r.queue) == 0 {
		if r.manifest != nil && !r.manifest.Live {
			return Segment{}, io.EOF
		}
		if !site.Sleep(ctx, time.Until(r.dueAt)) {
			return Segment{}, ctx.Err()
		}
		if err := r.refresh(ctx); err != nil {
			r.dueAt = time.Now().Add(errorPause)
			return Segment{}, err
		}
	}
	next := r.queue[0]
	r.queue = r.queue[1:]
	return next, nil
}

func (r *Reader) refresh(ctx context.Context) (err error) {
	began, m := time.Now(), r.stream.root
	if !r.dueAt.IsZero() || r.rendition.listed.Playlist != "" {
		if m, err = r.stream.reload(ctx, r.rendition); err != nil {
			return err
		}
	}
	listing, err := r.stream.listing(ctx, r.rendition, m)
	if err != nil {
		return err
	}
	r.manifest, r.queue = m, r.cursor.advance(listing, cmp.Or(r.Behind, LiveBehind))
	// RFC 8216, section 6.3.4: a segment's time after a change, and else half as long.
	pause := listing.Target / 2
	if len(r.queue) > 0 && r.queue[len(r.queue)-1].Duration > 0 {
		pause = r.queue[len(r.queue)-1].Duration
	}
	if r.Eager {
		pause = listing.Target / 4
	}
	r.dueAt = began.Add(max(pause, minPause))
	return nil
}

// cursor is a place in a stream, across versions of its manifest.
type cursor struct {
	begun bool
	// first and last bound the window in which the latest segment was taken.
	first, last int64
	// behind is the newest position of a listing that ended before last, if lagging.
	behind  int64
	lagging bool
}

// advance returns the segments of l that are new.
func (c *cursor) advance(l Listing, behind int) []Segment {
	if len(l.Segments) == 0 {
		return nil
	}
	newest, from := l.Segments[len(l.Segments)-1].position, 0
	switch {
	// A lagging upstream repeats a window or catches up. One that lies wholly
	// below ours, or that grows and stays below, is a restarted encoder's.
	case !c.begun, newest < c.first, c.lagging && c.behind < newest && newest < c.last:
		if l.Live {
			from = max(0, len(l.Segments)-behind)
		}
	case newest <= c.last:
		c.behind, c.lagging = newest, newest < c.last
		return nil
	default:
		from = slices.IndexFunc(l.Segments, func(s Segment) bool { return s.position > c.last })
	}
	*c = cursor{begun: true, first: l.Segments[0].position, last: newest}
	return l.Segments[from:]
}
