package rules

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/httpcache"
)

// Likeness is what a reply's header shows of a stored copy.
type Likeness uint8

// A reply of another type, such as a login page that comes with a 200, shows nothing.
const (
	LikenessUnknown Likeness = iota
	SameVersion
	OtherVersion
)

// Compare judges the header of a 200 or 206. The same version takes a length or an ETag,
// and nothing that contradicts it. StoredSize is -1 if it is not known.
func Compare(h, stored http.Header, storedSize int64) Likeness {
	size, storedSize := httpcache.FileSize(h, httpcache.ContentLength(h)), httpcache.FileSize(stored, storedSize)
	sized := min(size, storedSize) >= 0
	sameCoding := httpcache.Coding(h) == httpcache.Coding(stored)
	sizeDecides, tagged := sized && sameCoding, h["Etag"] != nil && stored["Etag"] != nil
	switch {
	case httpcache.MediaType(h) != httpcache.MediaType(stored):
		return LikenessUnknown
	case httpcache.Contradicts(h, stored):
		return OtherVersion
	case sizeDecides && size == storedSize, !sizeDecides && tagged:
		return SameVersion
	case sized && size != storedSize:
		return OtherVersion
	}
	return LikenessUnknown
}
