package origin

import (
	"errors"
	"hash/maphash"
	"io"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
)

// progress is what has been read of a reply, and tells whether another reply continues it.
type progress struct {
	status int
	header http.Header
	// length is the body's, and part where it lies in its file. Either may be unknown: -1.
	length int64
	part   httpcache.Span

	read int64
	sum  maphash.Hash
	// began and grew are when its first and its latest bytes came.
	began, grew time.Time
}

func newProgress(r *Reply) (b progress) {
	b.status, b.header, b.length, b.began = r.Status, r.Header.Clone(), -1, time.Now()
	if r.OK() {
		b.length = httpcache.ContentLength(r.Header)
	}
	b.part = httpcache.PartOfFile(r.Header)
	b.sum.SetSeed(cachekey.HashSeed)
	return b
}

func (b *progress) add(p []byte) {
	if len(p) > 0 {
		b.read, b.grew = b.read+int64(len(p)), time.Now()
		_, _ = b.sum.Write(p)
	}
}

// cutBy reports whether a read error came before the body's end.
func (b *progress) cutBy(err error) bool {
	if b.length >= 0 {
		return b.read < b.length
	}
	return !errors.Is(err, io.EOF)
}

// mayBeEndless reports whether it may be a stream such as a radio station's, which no request can repeat.
func (b *progress) mayBeEndless(e *Request) bool {
	return b.length < 0 && !e.Listed && e.Class != rules.ClassManifest
}

// endless reports whether it has run for long enough to be taken for one.
func (b *progress) endless(e *Request) bool {
	return b.mayBeEndless(e) && b.grew.Sub(b.began) > 2*EndlessAfter
}

// version is empty unless a range of the file would be a range of these very bytes.
func (b *progress) version() string {
	if !httpcache.HasContent(b.status) || b.part.Size < 0 || httpcache.Coding(b.header) != "" {
		return ""
	}
	return httpcache.VersionOf(b.header, b.part.Size)
}

// resuming returns the header of a request that goes on with the body. Up to a
// slice is fetched again, since comparing bytes is surer than any validator.
func (b *progress) resuming(sent http.Header) http.Header {
	if b.read <= cachekey.SliceBytes || b.version() == "" {
		return sent
	}
	h := sent.Clone()
	h["Range"] = []string{httpcache.ByteRange{First: b.part.Start + b.read, Last: b.part.End - 1}.String()}
	return h
}

// locate returns where in the body r starts, and whether its header allows that it is the same content.
func (b *progress) locate(r *Reply) (offset int64, same bool) {
	part := httpcache.PartOfFile(r.Header)
	// Where no length was promised, any whole body will do.
	fits := part.Size == b.part.Size && part.End == b.part.End || b.part.Size < 0 && r.Status == b.status
	if !r.OK() || !fits || httpcache.Contradicts(r.Header, b.header) ||
		httpcache.Coding(r.Header) != httpcache.Coding(b.header) {
		return 0, false
	}
	if offset = part.Start - b.part.Start; offset == 0 {
		return 0, httpcache.HasContent(b.status)
	}
	if offset > b.read || b.version() == "" || httpcache.VersionOf(r.Header, part.Size) != b.version() {
		return 0, false
	}
	return offset, true
}
