package edge

import (
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

// The bounds of one stream's picture.
const (
	picturedSegments   = 96
	picturedRenditions = 12
)

// noteRendition keeps the way to a rendition that viewers play, for its picture. It
// costs each stored segment one look in a table, and a hit none.
func (v *visit) noteRendition(r *record) {
	if v.edge.Stats == nil || !v.listed || v.listing.Rendition == "" || !r.ok() || r.pictured.Load() == v.edge.serial {
		return
	}
	r.pictured.Store(v.edge.serial)
	id := hashOf(v.space, v.listing.Rendition)
	if known, ok := v.edge.cache.played.Get(id); ok && known.edge == v.edge {
		return
	}
	v.detachFor(r.Borrowed)
	way := v.errand
	way.request, way.origin = v.edge.safe.anonymous(v.request), nil
	v.edge.cache.played.Add(id, &way)
}

// holdings pictures the renditions of a stream that were last played through e.
func (e *Edge) holdings(stream *stats.Stream) (renditions []stats.Rendition) {
	ways, swarms := e.cache.played.Values(), e.swarms()
	for i := len(ways) - 1; i >= 0 && len(renditions) < picturedRenditions; i-- {
		way := *ways[i]
		if way.edge != e || e.Stats.Known(hashOf(way.space, way.streamPath())) != stream {
			continue
		}
		if r := way.picture(swarms[hashOf(way.space, way.listing.Rendition)]); len(r.Segments) > 0 {
			renditions = append(renditions, r)
		}
	}
	return renditions
}

// swarms returns a coverage for each swarm of each rendition.
func (e *Edge) swarms() map[uint64]map[string]*coverage {
	swarms := map[uint64]map[string]*coverage{}
	for _, c := range e.cache.coverages.Values() {
		if id := hashOf(c.errand.space, c.rendition); c.errand.edge == e && c.grant.Swarm != "" {
			if swarms[id] == nil {
				swarms[id] = map[string]*coverage{}
			}
			swarms[id][c.grant.Swarm] = c
		}
	}
	return swarms
}

func (e *errand) picture(swarms map[string]*coverage) stats.Rendition {
	l := e.listing
	items, listed := e.edge.cache.catalog.Sample(e.space, l.Playlist, l.Rendition, picturedSegments, time.Now())
	r := stats.Rendition{ID: l.Rendition, Listed: listed}
	var ids []string
	for _, item := range items {
		q, ok := e.inquiryAbout(item)
		if !ok {
			continue
		}
		segment := stats.Segment{Index: q.member.Index, StartSeconds: q.member.Start.Seconds()}
		id, stored := q.whereabouts()
		if stored {
			segment.Edges = 1
		}
		if r.Name == "" {
			r.Name = q.renditionName()
		}
		r.Live, r.Segments, ids = q.member.Live, append(r.Segments, segment), append(ids, id)
	}
	for _, c := range swarms {
		for i, peers := range e.edge.Swarm.Tracker.Holders(c.grant, ids) {
			r.Segments[i].Peers += peers
		}
	}
	return r
}

// inquiryAbout asks about another segment of e's rendition.
func (e *errand) inquiryAbout(item manifest.Item) (*inquiry, bool) {
	u, err := url.Parse(item.URL)
	if err != nil {
		return nil, false
	}
	next, ok := e.sibling(u, "/", prefetch.Tokens{})
	if !ok {
		return nil, false
	}
	q := &inquiry{errand: next}
	q.wanted, q.ranged = byteRange{first: item.Range.Offset}, false
	if q.classify(); item.Range != (manifest.Range{}) {
		q.wanted, q.ranged = rangeOf(item.Range), true
	}
	q.member, ok = e.edge.cache.catalog.Member(q.space, e.listing.Rendition, q.name, item.Range, q.now)
	return q, ok
}

// whereabouts returns the segment's id among peers, if it has one, and whether the
// store has its bytes.
func (q *inquiry) whereabouts() (id string, stored bool) {
	if held := q.survey(); held.state == stateReady {
		var digests []byte
		for _, d := range held.digests {
			digests = append(digests, d[:]...)
		}
		id = wire.SegmentID(held.part.end-held.part.start, digests)
	}
	store := q.edge.cache.store
	known, stored := q.recall(store.Peek)
	if !stored || !known.Meta.ok() {
		return id, false
	}
	if known.Meta.sliced() {
		_, stored = store.Peek(sliceKey(fileKey(&entry{Key: q.slot(), Meta: known.Meta}), max(q.wanted.first, 0)/sliceBytes))
	}
	return id, stored
}

// counter is the last number in a file's name.
var counter = regexp.MustCompile(`[0-9]+([^0-9/]*\.[^./]*)$`)

// renditionName is the pattern of its segments' paths, from the stream's folder on.
func (q *inquiry) renditionName() string {
	pattern, _, _ := strings.Cut(q.name, "?")
	if !q.ranged {
		pattern = counter.ReplaceAllString(pattern, "*$1")
	}
	all, host := q.edge.Stats, q.siteName()
	return strings.TrimPrefix(all.Name(host, pattern), all.Name(host, folderOf(q.listing.Stream)))
}
