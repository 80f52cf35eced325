// Package catalog remembers what the manifests that the edge has read list, so
// that a request's name leads to its rendition, its place and its successor.
//
// It does no I/O and reads no clock. It must not know how names are made from
// URLs, nor what is stored under them.
package catalog

import (
	"container/list"
	"maps"
	"math"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Catalog is safe for concurrent use.
type Catalog struct {
	limit     atomic.Int64 // in bytes
	forgotten atomic.Int64 // manifests that have gone, or been cut short, for lack of room

	mu     sync.RWMutex
	spaces map[string]*space
	recent list.List // of *document, the most recently learnt first
	size   int       // the sum of their sizes
	serial uint64    // of the latest document
	// lost is how many of the forgotten were in use, since the last Change.
	lost int
}

// idleAfter is how long after its last use a manifest can go without loss to any viewer.
const idleAfter = 10 * time.Minute

// New returns a catalog that takes about this many bytes. Beyond that, the least
// recently used manifests go.
func New(limitBytes int64) *Catalog {
	c := &Catalog{spaces: map[string]*space{}}
	c.SetLimit(limitBytes)
	return c
}

// SetLimit takes effect with the next manifest that is learnt.
func (c *Catalog) SetLimit(bytes int64) { c.limit.Store(min(bytes, math.MaxInt)) }

// Usage is how full a catalog is.
type Usage struct {
	Bytes, LimitBytes int64
	// Forgotten counts the times that a manifest has gone, or been cut short, for lack of room.
	Forgotten int64
}

// Usage returns the present figures.
func (c *Catalog) Usage() Usage {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return Usage{Bytes: int64(c.size), LimitBytes: c.limit.Load(), Forgotten: c.forgotten.Load()}
}

// Source says where and when a manifest was fetched.
type Source struct {
	// Space keeps sites and routes apart: nothing is found across spaces.
	Space string
	URL   *url.URL
	// Name maps an absolute URL on URL's host to a path, a "?" and a query.
	Name func(u *url.URL) string
	// Requested and Received are those of the fetch from the origin, also when the
	// manifest now comes from the cache.
	Requested, Received time.Time
	// Request is equal for fetches of the same URL with the same tokens. Personal says
	// that this one also carried a viewer's credentials.
	Request  uint64
	Personal bool
	// Validator is the reply's ETag, or else its Last-Modified. Generated says that
	// it is only the time of the reply. Modified is zero if it is unknown, or that time.
	Validator string
	Generated bool
	Modified  time.Time
}

// Change is what a manifest means for things that are already stored.
type Change struct {
	// Doubted says that the manifest does not plainly continue the one before it.
	// Gap says that the only sign of that may be that nobody polled in between,
	// or that it is live and the first.
	Doubted, Gap bool
	// Restarted says that the encoder began anew, and may reuse names.
	Restarted bool
	// Dropped holds the names of the earlier run's segments, parts and init sections.
	Dropped []string
	// Lost is how many manifests that were in use have gone, or been cut short, for lack of room.
	Lost int
}

// Listing is what the manifests say of one name.
type Listing struct {
	Kind  manifest.Kind
	Range manifest.Range
	// Start and Index, the segment's number, stay the same as a live window slides.
	Start, Duration time.Duration
	Index           int64

	// Rendition is a short printable id. Keys and playlists have none.
	Rendition string
	// Playlist names the manifest that lists it, and Stream the multivariant
	// playlist above that, or else the same manifest.
	Playlist, Stream string

	Live   bool
	Window time.Duration // the length of the live window
	// ListedAt is a time from which the origin is known to have had all of it: a
	// copy requested earlier may be half written. It is zero while Pending, and for
	// a stream that was never seen live.
	ListedAt time.Time
	// Pending marks a preload hint, or a low-latency segment that is still being made.
	Pending bool

	// Outside says that the name lies outside the folder of the manifest that lists it.
	Outside bool
	// AsKey says that some manifest lists it as a key, which Kind may overrule.
	AsKey bool
	Trust Trust
}

// Spaces returns the spaces that hold a manifest, sorted.
func (c *Catalog) Spaces() []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Sorted(maps.Keys(c.spaces))
}

// resize accounts for a change to d, and makes room for it.
func (c *Catalog) resize(d *document) {
	limit := int(c.limit.Load())
	if c.measure(d); d.size > limit {
		d.forgetHistory()
		if c.measure(d); d.size > limit && d.shorten(limit) {
			c.forgotten.Add(1)
			c.lost++
			c.measure(d)
		}
	}
	// Readers cannot reorder the list, so they leave a mark that earns a second chance.
	for c.size > limit && c.recent.Len() > 1 {
		oldest := c.recent.Back().Value.(*document)
		if oldest == d || oldest.used.Swap(false) {
			c.recent.MoveToFront(oldest.place)
		} else {
			c.evict(oldest)
			if c.forgotten.Add(1); d.lastUse().Sub(oldest.lastUse()) < idleAfter {
				c.lost++
			}
		}
	}
}

// markUsed takes a zero time for one that is unknown.
func (d *document) markUsed(now time.Time) {
	// Loading first keeps the cache line shared between cores.
	if !d.used.Load() {
		d.used.Store(true)
	}
	if at := now.Unix(); at > d.foundAt.Load() {
		d.foundAt.Store(at)
	}
}

func (d *document) lastUse() time.Time { return time.Unix(max(d.foundAt.Load(), d.polled.Unix()), 0) }

func (c *Catalog) measure(d *document) {
	size := d.measure()
	c.size += size - d.size
	d.size = size
}

func (c *Catalog) evict(d *document) {
	s := d.space
	d.clear()
	d.sign("")
	for _, name := range d.names {
		unlist(s.documents, name, d)
	}
	c.recent.Remove(d.place)
	c.size -= d.size
	if len(s.documents) == 0 {
		delete(c.spaces, s.name)
	}
}
