package catalog

import (
	"container/list"
	"slices"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// maxAliases bounds the names and fingerprints kept of one document, which
	// would otherwise grow with every viewer's token.
	maxAliases = 8

	// What has left a live window is kept for the window's length, within these bounds.
	shortestKeep = 2 * time.Minute
	longestKeep  = 30 * time.Minute
)

// document is one manifest through all its updates, under whichever names it came.
type document struct {
	space *space
	place *list.Element
	size  int
	used  atomic.Bool // found since eviction last passed it over
	// foundAt is when a name in it was last found, in Unix seconds.
	foundAt atomic.Int64

	serial uint64 // greater for one that was first read later
	folder string // of all its names: see folderOf

	names        []string // the first it came under, then the latest
	stream       string
	streamFolder string // that of the multivariant playlist that stream names, if it does
	signature    string
	fingerprints []uint64 // of manifests that would change nothing

	format        manifest.Format
	multivariant  bool
	live, wasLive bool
	clocked       bool
	window        time.Duration
	variables     map[string]string
	qualities     map[string]float64 // of the playlists that it lists, by name

	// Of the most advanced manifest.
	spans               map[string]span
	requested, received time.Time
	epoch, published    time.Time

	restartedAt time.Time

	trust Trust
	// The latest Source.Request without credentials and with them, or 0.
	publicRequest, personalRequest uint64

	stamps stamps
	swaps  []string
	// missing says that the origin has since had no manifest, or an empty one.
	missing bool

	period                     time.Duration // between updates
	polled, advanced, lastLive time.Time
	// rewoundFrom is how far it reached before it seemed to begin anew, and trails
	// says that this turned out to be an upstream that lags.
	rewoundFrom map[string]span
	trails      bool

	bases []*base // the newest last

	auxiliary  *rendition // holds the keys and the playlists
	renditions map[string]*rendition
}

func newDocument(s *space) *document {
	d := &document{space: s, renditions: map[string]*rendition{}}
	d.auxiliary = &rendition{document: d}
	return d
}

func (d *document) addName(name string) {
	index := d.space.documents
	if slices.Contains(d.names, name) {
		unlist(index, name, d)
	} else if d.names = append(d.names, name); len(d.names) > maxAliases {
		unlist(index, d.names[1], d)
		d.names = slices.Delete(d.names, 1, 2)
	}
	index[name] = append(index[name], d)
}

func (d *document) sign(signature string) {
	if d.space.signed[d.signature] == d {
		delete(d.space.signed, d.signature)
	}
	if d.signature = signature; signature != "" {
		d.space.signed[signature] = d
	}
}

// markFurthest records that the origin was at its furthest in this fetch.
func (d *document) markFurthest(src Source) {
	if src.Requested.After(d.requested) {
		d.requested = src.Requested
	}
	if src.Personal {
		d.personalRequest = src.Request
	} else {
		d.publicRequest = src.Request
	}
	if src.Received.After(d.polled) {
		d.polled = src.Received
	}
	if d.live {
		d.lastLive = d.polled
	}
	if src.Received.After(d.received) {
		d.received = src.Received
	}
}

func (d *document) keep() time.Duration { return min(max(d.window, shortestKeep), longestKeep) }

func (d *document) update(next *draft) (change Change) {
	p := d.progress(next)
	if p == obsolete {
		return Change{}
	}
	judged := d.judge(next, p)
	if judged != continues {
		change.Doubted, change.Gap = true, judged == interrupted && !d.missing && d.unpolled(next.Requested)
		d.doubt(next.Received)
		d.missing = false
	}
	if p == restarted {
		change.Restarted, change.Dropped = true, d.segmentNames(d.received, maxDropped)
	}
	if judged == replaced {
		d.clear()
		d.restartedAt, p = next.Received, restarted
	}
	if next.Received.After(d.polled) {
		d.polled = next.Received
	}
	u := update{now: next.Received.UnixNano(), current: p != behind, target: next.TargetDuration}
	if u.current {
		d.advance(next, p)
	}
	if d.wasLive {
		u.listedAt = next.Received.UnixNano() // a reload may block until a segment is finished
	}
	u.until = next.Received.Add(d.keep()).UnixNano()
	if len(next.renditions) > 0 {
		u.skipped = next.renditions[0].Skipped
	}

	d.auxiliary.mergeNamed(&d.auxiliary.keys, next.keys, u)
	d.auxiliary.mergeNamed(&d.auxiliary.playlists, next.playlists, u)
	d.mergeRenditions(next, u)
	d.addBase(next)
	return change
}

func (d *document) judge(next *draft, p progress) continuity {
	switch {
	case p == restarted:
		d.rewoundFrom, d.trails = nil, false
		return replaced
	case d.live || next.Live:
		return d.continuity(next)
	}
	return d.revision(next)
}

// advance makes next the most advanced manifest.
func (d *document) advance(next *draft, p progress) {
	if p != level {
		d.fingerprints, d.advanced = d.fingerprints[:0], next.Received
	} else if len(d.fingerprints) == maxAliases {
		d.fingerprints = slices.Delete(d.fingerprints, 0, 1)
	}
	d.fingerprints = append(d.fingerprints, next.Fingerprint)
	d.recordEdition(next)
	d.live = d.live || next.Live // it was live until now, or is from now on
	d.markFurthest(next.Source)
	d.sign(next.signature)
	d.period = max(next.TargetDuration, next.UpdatePeriod)
	d.format, d.multivariant, d.variables, d.qualities = next.Format, next.Multivariant, next.Variables, next.qualities
	d.live, d.wasLive, d.clocked = next.Live, d.wasLive || next.Live, next.clocked
	d.spans, d.epoch, d.published = next.spans, next.AvailabilityStart, next.Published
	if d.window = 0; d.live {
		d.window = next.window()
	}
}

func (d *document) mergeRenditions(next *draft, u update) {
	type representation struct {
		id          string
		alternative int
	}
	listed := map[*rendition]bool{}
	earlier := map[representation]*rendition{}
	for _, from := range next.renditions {
		r := d.renditions[from.key()]
		if r == nil && !u.current || listed[r] {
			continue
		}
		if r == nil {
			r = d.addRendition(from)
		}
		listed[r] = true
		r.merge(from, u)
		if u.current {
			same := representation{from.ID, from.Alternative}
			if before := earlier[same]; before != nil && before.track == r.track {
				before.following = r.key
			}
			earlier[same] = r
		}
		if u.current && u.skipped > 0 && d.live {
			d.window += r.skippedLength(from, u.target)
		}
	}
	for _, r := range d.renditions {
		if !listed[r] && u.current && r.until == 0 {
			r.until = u.until
		}
		if expired(r.until, u.now) {
			d.removeRendition(r)
		}
	}
}

func (d *document) addRendition(from *draftRendition) *rendition {
	d.space.serial++
	r := &rendition{document: d, serial: d.space.serial, id: from.id, key: from.key(), track: from.Track, numbered: from.numbered, pattern: from.pattern}
	if !from.numbered && len(d.space.live[r.id]) > 0 {
		// Another list of segments came under the same name.
		r.id = newDigest().add(r.id).addEntries(from.segments).id()
	}
	r.claim(from)
	if r.registered = d.live; r.registered {
		d.space.live[r.id] = append(d.space.live[r.id], d)
	}
	if len(r.pattern.Fields) > 0 {
		d.space.addTemplate(r)
	}
	d.renditions[r.key] = r
	return r
}

func (d *document) removeRendition(r *rendition) {
	r.drop(func(*entry) bool { return true })
	r.segments.clear()
	r.unclaim()
	if r.registered {
		unlist(d.space.live, r.id, d)
	}
	if len(r.pattern.Fields) > 0 {
		d.space.removeTemplate(r)
	}
	delete(d.renditions, r.key)
}

// link ties d to the multivariant playlist above it, and to the playlists below.
func (d *document) link(next *draft) {
	if d.stream == "" {
		d.stream = d.names[0]
	}
	if parent := d.space.parent(next.name); parent != nil {
		parent.adopt(d)
	}
	for _, playlist := range d.auxiliary.playlists {
		for _, child := range d.space.documents[playlist.name] {
			d.adopt(child)
		}
	}
}

// adopt makes a playlist under d's folder part of d's stream, unless one as close has.
func (d *document) adopt(child *document) {
	if len(d.folder) > len(child.streamFolder) && d.contains(child.names[0]) && !child.multivariant {
		child.stream, child.streamFolder = d.names[0], d.folder
	}
}

func (d *document) clear() {
	d.keepBases(0)
	d.auxiliary.drop(func(*entry) bool { return true })
	for _, r := range d.renditions {
		d.removeRendition(r)
	}
}

// forgetHistory keeps only what the most advanced manifest lists.
func (d *document) forgetHistory() {
	left := func(e *entry) bool { return e.until != 0 }
	d.auxiliary.drop(left)
	d.keepBases(1)
	for _, r := range d.renditions {
		if r.until != 0 {
			d.removeRendition(r)
			continue
		}
		r.drop(left)
		r.segments.dropLeft(func(segment) bool { return true })
		r.past = pastNames{}
		r.versions = slices.Delete(r.versions, 0, max(0, len(r.versions)-1))
	}
}

// shorten drops segments until d fits in limit: the oldest if it is live, and otherwise
// the last. It reports whether any went.
func (d *document) shorten(limit int) (shortened bool) {
	segmentBytes := 0
	for _, r := range d.renditions {
		segmentBytes += r.segments.bytes()
	}
	room := limit - (d.size - segmentBytes)
	for _, r := range d.renditions {
		shortened = r.segments.shorten(room/len(d.renditions), d.live) || shortened
	}
	return shortened
}

// measure returns d's memory in bytes.
func (d *document) measure() int {
	const documentBytes, nameBytes, variableBytes = 1000, 120, 80
	size := documentBytes + d.auxiliary.measure()
	for _, name := range d.names {
		size += nameBytes + len(name)
	}
	for name, value := range d.variables {
		size += variableBytes + len(name) + len(value)
	}
	for _, b := range d.bases {
		size += b.bytes()
	}
	for _, r := range d.renditions {
		size += r.measure()
	}
	return size
}
