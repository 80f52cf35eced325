// Package report counts responses, and tells the dashboard and the log what keeps
// viewers from sharing. It owns the renditions that were lately played, and the
// evidence of tokens in URLs.
//
// It must not change what is stored or what a viewer gets.
package report

import (
	"net/http"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/stats"
)

// AddedHeaderBytes is about what the status line and the edge's own fields take in HTTP/1.1.
const AddedHeaderBytes = 250

// Summary is what an access log may say of a request for media.
type Summary struct {
	Outcome stats.Outcome
	// Kind is "manifest", "segment", "part", "init" or "file".
	Kind string
	// Stream is its name on the dashboard, if it has one.
	Stream string
}

// A Reporter counts one directive's responses, and tells the dashboard what keeps its viewers from sharing.
type Reporter struct {
	*State
	cache     *cache.Client
	sharer    *share.Sharer
	stats     *stats.Counters
	summarise func(*http.Request, Summary)
	// Identify, if set, says who made a request.
	Identify func(*http.Request) stats.Viewer
}

// New allows a nil summarise.
func New(state *State, c *cache.Client, s *share.Sharer, summarise func(*http.Request, Summary)) *Reporter {
	return &Reporter{State: state, cache: c, sharer: s, stats: c.Origin.Stats, summarise: summarise}
}

// State is what reports are made from. It outlasts a reload.
type State struct {
	splits *lru.Cache[uint64, *split]
	played *lru.Cache[uint64, *cache.Request] // a request for each rendition
	// sent holds the segments that went to viewers, and splitStreams the streams in which digests showed a token.
	sent, splitStreams recent
	visitors           visitors
}

// NewState returns an empty one.
func NewState() *State {
	return &State{splits: cachekey.NewTable[*split](4 << 10), played: cachekey.NewTable[*cache.Request](1 << 10)}
}

// Forget drops the requests that this reporter has kept.
func (r *Reporter) Forget() {
	cachekey.RemoveRows(r.played, func(req *cache.Request) bool { return req.Cache == r.cache })
}

func kindOf(s *rules.Target) string {
	switch {
	case s.Class == rules.ClassManifest:
		return "manifest"
	case !s.Listed:
		return "file"
	case s.Listing.Kind == manifest.KindInit:
		return "init"
	case s.Listing.Kind == manifest.KindPart:
		return "part"
	}
	return "segment"
}

// Count counts a request whose header is about to be written.
func (r *Reporter) Count(v *cache.ViewerRequest, counted stats.Outcome, status int, fields []cache.Field) origin.Meter {
	m, header := v.Meter(status), AddedHeaderBytes
	for _, f := range fields {
		for _, value := range f.Values {
			header += len(f.Name) + len(value) + len(": \r\n")
		}
	}
	m.Cohorts = r.noteViewer(v, m.Stream, status)
	m.Stream.Add(stats.OverheadBytes, int64(header))
	m.Cohorts.Add(stats.OverheadBytes, int64(header))
	v.Client.Stats.Add(counted.Requests(), 1)
	if cameThroughCDN(v.Viewer.Header) {
		v.Client.Stats.Add(stats.CDNRequests, 1)
	}
	if r.summarise != nil {
		r.summarise(v.Viewer.Request, Summary{counted, kindOf(&v.Target), m.Stream.Name()})
	}
	return m
}

// cameThroughCDN goes by the field of RFC 8586, and by those of caches that may lack it.
// Via says nothing, since load balancers send it too.
func cameThroughCDN(h http.Header) bool {
	return h["Cdn-Loop"] != nil || h["X-Amz-Cf-Id"] != nil || h["Akamai-Origin-Hop"] != nil || h["X-Varnish"] != nil
}

// BrokeOff says that so many of the bytes sent belong to a segment that never arrived whole.
func (r *Reporter) BrokeOff(v *cache.ViewerRequest, m origin.Meter, bytes int64) {
	// A file without a manifest is played as it comes.
	if m.Media && v.Listed && !m.Unplayed {
		m.Stream.Add(stats.UnplayedBytes, bytes)
		m.Cohorts.Add(stats.UnplayedBytes, bytes)
	}
}
