// Package feed follows an HLS or DASH stream as a player does, and says which
// segment comes next. It fetches manifests and indexes, and must not know how
// segments are fetched.
package feed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/peer/site"
)

// ErrNotStream says that a URL gives something other than a stream with media.
var ErrNotStream = errors.New("this is not a stream")

// Stream is a top manifest, as it was when it was opened.
type Stream struct {
	client *site.Client
	root   *manifest.Manifest
	// Renditions holds the video and audio, each once, in the manifest's order.
	Renditions []Rendition
}

// Open reads the client's stream.
func Open(ctx context.Context, client *site.Client) (*Stream, error) {
	root, err := read(ctx, client, client.Stream(), nil)
	if err != nil {
		return nil, err
	}
	s := &Stream{client: client, root: root, Renditions: renditionsOf(root)}
	if len(s.Renditions) == 0 {
		return nil, fmt.Errorf("%s: %w: it lists no video or audio", site.Printable(client.Stream()), ErrNotStream)
	}
	return s, nil
}

func read(ctx context.Context, client *site.Client, address string, imports map[string]string) (*manifest.Manifest, error) {
	body, reply, err := client.Get(ctx, address, manifest.Range{}, manifest.DefaultBytes)
	if errors.Is(err, site.ErrTooLarge) {
		return nil, fmt.Errorf("%w: %w; give the URL of an .m3u8 or .mpd manifest", ErrNotStream, err)
	}
	if err != nil {
		return nil, err
	}
	m, err := manifest.Parse(body, reply.URL, manifest.Options{Now: time.Now(), Imports: imports})
	switch {
	case errors.Is(err, manifest.ErrNotManifest) && len(body) > 0: // an empty one is being written
		return nil, fmt.Errorf("%s: %w; give the URL of an .m3u8 or .mpd manifest", site.Printable(address), ErrNotStream)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", site.Printable(address), manifest.WithoutQuotes(err))
	}
	client.NoteManifest(address)
	return m, nil
}

// Check finds out whether viewers can share a rendition, and if not, why. It
// fetches one segment.
func (s *Stream) Check(ctx context.Context, r Rendition) error {
	listing, err := s.List(ctx, r)
	if err != nil {
		return err
	}
	segment, err := s.sample(listing)
	if err != nil {
		return err
	}
	_, reply, err := s.client.Get(ctx, segment.URL, segment.Range, site.MaxSegmentBytes)
	if err != nil {
		return err
	}
	socket, err := s.client.Connect(ctx)
	if err == nil {
		socket.Close()
	} else if reply.Ticket() != "" || reply.Header.Get("Cache-Status") != "" {
		return err
	}
	if s.client.TicketAfter(ctx, reply, segment.URL, segment.Range) != "" {
		return nil
	}
	// The edge may vouch for a segment only once it has all of it.
	if ticket, err := s.client.Ticket(ctx, segment.URL, segment.Range); err != nil || ticket != "" {
		return err
	}
	return site.WhyNoTicket(reply.Header)
}

// sample picks a segment that viewers would ask for.
func (s *Stream) sample(listing Listing) (Segment, error) {
	segments := listing.Segments
	for i := range segments {
		if listing.Live {
			i = len(segments) - 1 - i
		}
		if !segments[i].Skip {
			return segments[i], nil
		}
	}
	if len(segments) > 0 && !s.client.Owns(segments[0].URL) {
		return Segment{}, fmt.Errorf("%w: its segments are on another host, as in %s; give the manifest's URL on that host", site.ErrNoTicket, site.Printable(segments[0].URL))
	}
	if listing.Live {
		return Segment{}, errors.New("the stream lists no segment yet")
	}
	return Segment{}, fmt.Errorf("%w: it lists no segment", ErrNotStream)
}

// Lasting reports whether err will recur until somebody changes a setting.
func Lasting(err error) bool {
	for _, lasting := range []error{ErrNotStream, ErrNoRendition, site.ErrLogin, site.ErrNoTicket, site.ErrNoTracker, site.ErrSeedKey, site.ErrTooLarge} {
		if errors.Is(err, lasting) {
			return true
		}
	}
	return false
}
