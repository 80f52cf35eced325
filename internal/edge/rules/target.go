package rules

import (
	"cmp"
	"strings"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// Target is the thing that a request or a prefetch is about.
type Target struct {
	cachekey.Address
	cachekey.Names
	// Wanted is the byte range, if Ranged.
	Wanted httpcache.ByteRange
	Ranged bool
	Class  Class
	// Named says that the operator's matcher covers it.
	Named bool
	// OnlyListed says that nothing but its listing makes it a segment, and ListedAsKey
	// that some manifest calls it a key. The reply must then show what it is.
	OnlyListed, ListedAsKey bool
	// Listed says that Listing is set.
	Listed  bool
	Listing catalog.Listing
}

// Rendition groups the targets that an origin is likely to treat alike.
// A manifest may list anybody's files, so those outside its folder form a group in each folder.
func (s *Target) Rendition() string {
	if s.Listing.Outside && s.Listing.Rendition != "" {
		return s.Listing.Rendition + s.Folder()
	}
	return cmp.Or(s.Listing.Rendition, s.Key.Resource)
}

// Stream groups the targets that may come from one encoder.
func (s *Target) Stream() uint64 {
	switch {
	case s.Listing.Outside:
		return cachekey.Hash(s.Space, s.Listing.Stream, s.Folder())
	case s.Listed:
		return cachekey.Hash(s.Space, s.Listing.Stream)
	}
	return cachekey.Hash(s.Space, s.Folder())
}

// WholeSegment reports whether a manifest lists the whole file as one segment.
func (s *Target) WholeSegment() bool {
	return s.Listed && s.Class == ClassSegment && s.Listing.Range == manifest.Range{}
}

// StreamPath is that of the stream's top manifest. A file that none lists is its own
// stream if it is a whole title, and else its folder's.
func (s *Target) StreamPath() string {
	name := s.Name
	if s.Listed {
		name = s.Listing.Stream
	}
	path, _, _ := strings.Cut(name, "?")
	if s.Listed || s.Class == ClassManifest || isWholeTitle(path) {
		return path
	}
	return s.Folder()
}

// IsBlockingReload reports whether the origin holds the reply until a part exists.
func IsBlockingReload(s *Target) bool { return strings.Contains(s.Asked.RawQuery, "_HLS_msn=") }

// RangeOf returns the request for a range that a manifest lists.
func RangeOf(listed manifest.Range) httpcache.ByteRange {
	if listed.Length <= 0 {
		return httpcache.ByteRange{First: listed.Offset, Last: -1}
	}
	return httpcache.ByteRange{First: listed.Offset, Last: listed.Offset + listed.Length - 1}
}

// ListedRange returns r as a manifest would list it. None lists a suffix.
func ListedRange(r httpcache.ByteRange) manifest.Range {
	if r.Last < 0 {
		return manifest.Range{Offset: r.First, Length: -1}
	}
	return manifest.Range{Offset: r.First, Length: r.Last - r.First + 1}
}

// Seekable reports whether s is a segment of a title, whose renditions share one timeline.
func (s *Target) Seekable() bool {
	return s.Listed && s.Listing.Kind == manifest.KindSegment && !s.Listing.Live
}

// MadeForOneViewer reports whether s is part of a title that is transcoded for one
// session. Its names have lost the tokens that viewers may differ in.
func (s *Target) MadeForOneViewer() bool { return s.titleNamed(prefetch.NamesSession) }

// MayBeForOneViewer is MadeForOneViewer for when a wrong yes costs little.
func (s *Target) MayBeForOneViewer() bool { return s.titleNamed(prefetch.MayNameSession) }

func (s *Target) titleNamed(match func(name string) bool) bool {
	return s.Listed && !s.Listing.Live && (match(s.Name) || match(s.Listing.Playlist) || match(s.Listing.Stream))
}
