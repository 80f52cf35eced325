package rules

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// LongestKey is more than a key takes in any wrapping.
const LongestKey = 1024

// HeedListing returns the class of a request that is not for a manifest. A manifest
// may come from a site's user, so it changes the class only within its own folder.
func (s *Target) HeedListing(unlisted Class) Class {
	l := &s.Listing
	s.ListedAsKey = l.AsKey
	switch {
	case !s.Listed, unlisted == ClassKey:
		return unlisted
	case l.Kind == manifest.KindKey && !l.Outside:
		return ClassKey
	case l.Kind == manifest.KindKey, l.Kind == manifest.KindPlaylist:
		s.Listing, s.Listed = catalog.Listing{}, false
		return unlisted
	case l.Outside && unlisted == ClassOther:
		return unlisted
	}
	s.OnlyListed = unlisted == ClassOther
	return ClassSegment
}

// unproven reports whether nothing but its listing makes a reply a segment.
func (s *Target) unproven(h http.Header) bool {
	return s.OnlyListed && ClassByType(httpcache.MediaType(h)) == ClassOther
}

// NeedsProof reports whether a reply's first bytes must bear out its listing.
func (s *Target) NeedsProof(h http.Header) bool { return s.unproven(h) || s.ListedAsKey }

// ListingRefusal judges a reply that needs proof, by more than LongestKey bytes of it if it has them.
func (s *Target) ListingRefusal(found Facts) Refusal {
	t, opening, unproven := httpcache.MediaType(found.Header), found.Opening, s.unproven(found.Header)
	small := found.Size >= 0 && found.Size <= LongestKey || found.Size < 0 && len(opening) <= LongestKey
	switch {
	case manifest.Sniff(opening), TellsTime(opening):
		return ""
	case unproven && !mayBeSegment(t):
		return RefuseNotMedia
	case startsAsMedia(opening):
		return ""
	case s.ListedAsKey && small:
		return RefuseKey
	case unproven && startsAsOther(opening):
		return RefuseNotMedia
	}
	return ""
}

// Misjudged reports whether an earlier release stored r on a manifest's word alone.
func (s *Target) Misjudged(r *Stored) bool {
	return s.OnlyListed && r.OK() && !r.Manifest && !mayBeSegment(httpcache.MediaType(r.Header))
}

// mayBeSegment reports whether origins give this type to segments whose names they do not know.
func mayBeSegment(t string) bool {
	switch t {
	case "", "text/plain", "application/binary", "application/unknown", "application/x-www-form-urlencoded", "application/ttml+xml":
		return true
	}
	return ClassByType(t) != ClassOther || strings.HasSuffix(t, "/octet-stream") || strings.HasPrefix(t, "image/") ||
		strings.Contains(t, "mpeg") || strings.HasSuffix(t, "mp2t")
}

// startsAsMedia knows the formats whose files can be small, or text.
func startsAsMedia(opening []byte) bool {
	const packet = 188 // of MPEG-TS
	if len(opening) < 8 {
		return bytes.HasPrefix(opening, []byte("WEBVTT"))
	}
	switch string(opening[4:8]) {
	case "ftyp", "styp", "moov", "moof", "sidx":
		return opening[0] == 0
	}
	transportStream := len(opening) > packet && opening[0] == 'G' && opening[packet] == 'G' && bytes.IndexByte(opening, 0) >= 0
	return transportStream ||
		bytes.HasPrefix(opening, []byte("\x1a\x45\xdf\xa3")) || bytes.HasPrefix(bytes.TrimPrefix(opening, []byte("\uFEFF")), []byte("WEBVTT")) ||
		bytes.Contains(opening, []byte(`"http://www.w3.org/ns/ttml"`))
}

// startsAsOther reports whether opening is text, a picture, a document or an archive.
// An encrypted segment can start with anything, so short signatures do not count.
func startsAsOther(opening []byte) bool {
	const shortestText = 64
	switch t := http.DetectContentType(opening); t {
	case "application/octet-stream", "image/bmp", "text/plain; charset=utf-16be", "text/plain; charset=utf-16le":
		return bytes.HasPrefix(opening, []byte("SQLite format"))
	default:
		isText := strings.HasPrefix(t, "text/")
		ascii := len(opening) > 0 && bytes.IndexFunc(opening, func(r rune) bool { return r > '~' }) < 0
		return ClassByType(t) == ClassOther && (!isText || len(opening) >= shortestText || ascii)
	}
}
