package wire

import (
	"crypto/rand"
	"net/url"
	"regexp"
	"strings"
)

// ExchangeMark is in the path of every [Exchange].
const ExchangeMark = ".peeredge-"

// An Exchange asks for a segment's ticket at a URL that no cache has seen:
//
//	/v/seg1.ts.peeredge-<nonce>~<range>~<stored ticket>.ts?<the segment's query>
//
// That URL starts and ends as the segment's does, and is in the same folder. So
// browsers send the same cookies, and most rules of a CDN take both alike.
type Exchange struct {
	Segment *url.URL
	// Range is the request's Range header without "bytes=", or empty. Caches drop that header.
	Range string
	// Stored is the ticket that came with the segment, however old. It may be empty.
	Stored string
}

var (
	exchangeSyntax = regexp.MustCompile(`^(.*[^/])\.peeredge-[0-9A-Za-z]{1,64}~(\d{1,15}-\d{0,15})?~([\w-]*)(\.\w+)?$`)
	extension      = regexp.MustCompile(`\.\w+$`)
)

// URL returns a new URL for x each time.
func (x Exchange) URL() *url.URL {
	u, escaped := *x.Segment, x.Segment.EscapedPath()
	suffix := ExchangeMark + rand.Text() + "~" + x.Range + "~" + x.Stored + extension.FindString(escaped)
	u.Path, u.RawPath = u.Path+suffix, escaped+suffix
	return &u
}

// ParseExchange reports false for any other URL.
func ParseExchange(u *url.URL) (Exchange, bool) {
	if !strings.Contains(u.Path, ExchangeMark) {
		return Exchange{}, false
	}
	parts := exchangeSyntax.FindStringSubmatch(u.EscapedPath())
	// With another extension, the URL could slip past a CDN's rule for the segment's.
	if parts == nil || parts[4] != extension.FindString(parts[1]) {
		return Exchange{}, false
	}
	segment := *u
	segment.RawPath = parts[1]
	segment.Path, _ = url.PathUnescape(parts[1]) // it was cut from a valid path, at a dot
	// So could one that spells the extension with escapes.
	if parts[4] != extension.FindString(segment.Path) {
		return Exchange{}, false
	}
	return Exchange{Segment: &segment, Range: parts[2], Stored: parts[3]}, true
}
