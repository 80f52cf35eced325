package edge

import (
	"io"
	"net/http"
	"strings"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/tracker"
)

// addedHeaderBytes is about what the status line and the edge's own fields take in HTTP/1.1.
const addedHeaderBytes = 250

// Summary is what an access log may say of a request for media.
type Summary struct {
	Outcome stats.Outcome
	// Kind is "manifest", "segment", "part", "init" or "file".
	Kind string
	// Stream is its name on the dashboard, if it has one.
	Stream string
}

// streamPath is that of the stream's top manifest, or the folder of a file that none lists.
func (s *subject) streamPath() string {
	name := s.name
	if s.listed {
		name = s.listing.Stream
	} else if s.class != classManifest {
		return s.folder()
	}
	path, _, _ := strings.Cut(name, "?")
	return path
}

// tally returns what a reply is counted under. Only content names a stream, since
// viewers choose what they ask for. For a known stream it takes no lock.
func (e *errand) tally(status int) *stats.Stream {
	all := e.edge.Stats
	if all == nil || !e.listed && !hasContent(status) && status != http.StatusNotModified {
		return all.Other()
	}
	path := e.streamPath()
	key := hashOf(e.space, path)
	if known := all.Known(key); known != nil {
		return known
	}
	return all.Stream(key, e.siteName(), path)
}

func (s *subject) kind() string {
	switch {
	case s.class == classManifest:
		return "manifest"
	case !s.listed:
		return "file"
	case s.listing.Kind == manifest.KindInit:
		return "init"
	case s.listing.Kind == manifest.KindPart:
		return "part"
	}
	return "segment"
}

func (o outcome) counted() stats.Outcome {
	switch {
	case o.overdue > 0 || o.onError:
		return stats.Stale
	case o.forwarded == "":
		return stats.Hit
	case o.fill != nil && !o.started:
		return stats.Collapsed
	case o.fill != nil && (o.fill.refusal != "" || o.forwarded == "bypass"):
		return stats.Bypass
	}
	return stats.Miss
}

// A meter counts one reply's body. The zero value counts nothing.
type meter struct {
	stream *stats.Stream
	// media says that the body is for a player's buffer, and not overhead.
	media bool
}

func (e *errand) meter(status int) meter {
	return meter{e.tally(status), e.class != classManifest && hasContent(status)}
}

// count counts a request whose header is about to be written.
func (v *visit) count(how outcome, status int, fields []field) meter {
	m, counted, header := v.meter(status), how.counted(), addedHeaderBytes
	for _, f := range fields {
		for _, value := range f.values {
			header += len(f.name) + len(value) + len(": \r\n")
		}
	}
	m.stream.Add(stats.OverheadBytes, int64(header))
	v.edge.Stats.Add(counted.Requests(), 1)
	if v.edge.Summarise != nil {
		v.edge.Summarise(v.viewer.Request, Summary{counted, v.kind(), m.stream.Name()})
	}
	if v.class == classManifest && status < http.StatusBadRequest {
		v.noticeNative(m.stream)
	}
	return m
}

func (m meter) sent(bytes int64) {
	if m.media {
		m.stream.Sent(bytes)
	} else {
		m.stream.Add(stats.OverheadBytes, bytes)
	}
}

// brokeOff says that so many of the bytes sent belong to a segment that never arrived whole.
func (v *visit) brokeOff(m meter, bytes int64) {
	// A file without a manifest is played as it comes.
	if m.media && v.listed {
		m.stream.Add(stats.UnplayedBytes, bytes)
	}
}

func (m meter) fetched(bytes int64) {
	if m.media {
		m.stream.Fetched(bytes)
	} else {
		m.stream.Add(stats.FetchedBytes, bytes)
	}
}

// meteredWriter counts a body as it goes out, since one that is not stored may never end.
type meteredWriter struct {
	io.Writer
	meter
	bytes int64
}

func (w *meteredWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.bytes += int64(n)
	w.sent(int64(n))
	return n, err
}

// Census adds the store's sizes, and settles the prefetches whose fate is known.
func (c *Cache) Census(census *stats.Census) {
	c.Prefetched()
	u := c.store.Usage()
	census.MemoryBytes, census.MemoryLimitBytes = census.MemoryBytes+u.Memory, census.MemoryLimitBytes+u.MemoryLimit
	census.DiskBytes, census.DiskLimitBytes = census.DiskBytes+u.Disk, census.DiskLimitBytes+u.DiskLimit
}

// Stream tells the tracker under which stream the viewers with a grant are counted.
func (s swarmSource) Stream(g tracker.Grant) *stats.Stream {
	if c, known := s.edge.coverageOf(g); known {
		from := c.errand
		from.edge = s.edge
		return from.tally(http.StatusOK)
	}
	return s.edge.Stats.Other()
}
