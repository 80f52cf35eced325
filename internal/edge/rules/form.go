package rules

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
)

// unlistedWholeBytes is the most that is stored in one piece without a manifest's word.
const unlistedWholeBytes = 16 << 20

// A Shape is all that decides how a reply that may be shared is stored.
type Shape struct {
	Class  Class
	Status int
	Header http.Header
	// MayBePart says that a 200 may hold only the range that was asked for.
	MayBePart bool
	// Passthrough says that the request was its viewer's, as it came.
	Passthrough bool
	// Exact says that the Wanted range is stored by itself.
	Exact  bool
	Wanted httpcache.ByteRange
	// InSlices says that no manifest lists the file as one segment.
	InSlices bool
	// SegmentBytes is the operator's limit, and Fits reports whether the store takes one body of a size.
	SegmentBytes int64
	Fits         func(size int64) bool
}

// A Form is how a reply is stored: in one piece, as slices of its file, or not at all.
type Form struct {
	Refusal Refusal
	Sliced  bool
	// Part is where the body lies in its file. Its end and size are -1 if unknown.
	Part httpcache.Span
}

// Form chooses how the reply is stored.
func (s Shape) Form() Form {
	if s.Status == http.StatusPartialContent {
		return s.formOfPart()
	}
	size, ok := httpcache.ContentLength(s.Header), httpcache.HasContent(s.Status)
	switch {
	case s.MayBePart:
		return Form{Refusal: RefuseRange}
	case size == 0 && ok && s.Class == ClassSegment:
		return Form{Refusal: RefuseBroken} // a file that has been created and not yet written
	case s.fitsWhole(size):
		return Form{Part: httpcache.WholeSpan(size)}
	case s.Passthrough || !ok || httpcache.Coding(s.Header) != "":
		return Form{Refusal: RefuseTooLarge}
	}
	return Form{Sliced: true, Part: httpcache.WholeSpan(size)}
}

func (s Shape) formOfPart() Form {
	part, known := httpcache.SentRange(s.Header)
	growing := part.Size < 0
	unwritten := growing && !part.Covers(s.Wanted)
	// Nothing would show whether two replies are parts of one file.
	unversioned := growing || httpcache.VersionOf(s.Header, part.Size) == ""
	switch {
	case !known || httpcache.Coding(s.Header) != "":
	case s.Exact && !unwritten && part.End-part.Start <= s.SegmentBytes:
		return Form{Part: part}
	case s.Exact || s.Passthrough:
	case unversioned && !part.Whole():
		return Form{Refusal: RefuseUnversioned}
	default:
		return Form{Sliced: true, Part: part}
	}
	return Form{Refusal: RefuseRange}
}

func (s Shape) fitsWhole(size int64) bool {
	limit := s.SegmentBytes
	switch {
	case size < 0, s.Class == ClassManifest:
		return true
	case s.InSlices:
		limit = min(limit, unlistedWholeBytes)
	}
	return size <= limit && (size <= cachekey.SliceBytes || s.Fits(size))
}
