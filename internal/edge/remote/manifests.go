package remote

import (
	"context"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// These pauses lie between two reads of a live manifest, and after a read that failed.
	leastPause   = 200 * time.Millisecond
	longestPause = 2 * time.Second
	failurePause = 5 * time.Second
	// readLimit is how long a viewer's ticket or lookup waits for a manifest.
	readLimit = 5 * time.Second
	// maxAwaited bounds the unlisted names that are remembered for one manifest.
	maxAwaited = 32
)

// A manifestRow is what is known of reading one of the CDN's manifests, under any viewer's tokens.
type manifestRow struct {
	mu sync.Mutex
	// proven is the latest request that brought it, and offered a viewer's later one.
	// The tokens of the first expire, and those of the second may be false.
	proven, offered *cache.Request
	// due is when it may be read again, and failedAt when that last failed.
	due, failedAt time.Time
	live          bool
	// refreshing says that a read for lookups is waiting or under way. Awaited are the names
	// that they asked about, and absent those that the read did not bring.
	refreshing      bool
	awaited, absent []string
}

func (m *Media) rowOf(site, host, name string) *manifestRow {
	row := new(manifestRow)
	id := cachekey.Hash(site, host, name)
	if known, found := m.manifests.Get(id); found {
		return known
	}
	if earlier, found, _ := m.manifests.PeekOrAdd(id, row); found {
		return earlier
	}
	return row
}

// learnt hears of each of the CDN's manifests that the catalog has taken in.
func (m *Media) learnt(e *cache.Request, src catalog.Source, read *manifest.Manifest) {
	m.mirror(e.Root, src, read)
	row, pause := m.rowOf(e.Root, e.SiteName(), e.Name), rules.OnDemandManifestLifetime
	if read.Live {
		pause = min(max(rules.CeilingOf(read)/2, leastPause), longestPause)
	}
	proven := *e
	row.mu.Lock()
	defer row.mu.Unlock()
	row.proven, row.live, row.due = &proven, read.Live, time.Now().Add(pause)
}

// manifestRequest returns nil for a URL that names other media or a key.
func (m *Media) manifestRequest(u *url.URL, p page) *cache.Request {
	// The CDN would hold a blocking reload until the part exists.
	u.RawQuery = cachekey.WithoutDirectives(u.RawQuery)
	e := &m.request(u, p, nil).Request
	if e.Class == rules.ClassSegment || e.Class == rules.ClassKey {
		return nil
	}
	e.Become(rules.ClassManifest)
	e.Handlers = handlers{cdn: m.cdn, manifestOnly: true}
	return e
}

// offer notes a viewer's URL for a manifest, whose tokens may outlast those in use. It
// returns when the manifest may be read again, and whether it is known to be live.
func (m *Media) offer(e *cache.Request) (due time.Time, live bool) {
	row, known := m.manifests.Peek(cachekey.Hash(e.Root, e.SiteName(), e.Name))
	if !known {
		return time.Time{}, false
	}
	row.mu.Lock()
	defer row.mu.Unlock()
	row.offered = e
	return row.due, row.live
}

// read has the catalog learn a manifest, and reports whether it did. A stored copy will do
// if it is fresh and was fetched after since. Otherwise mayFetch is asked first.
func (m *Media) read(ctx context.Context, from *cache.Request, since time.Time, mayFetch func() bool) bool {
	v := cache.ViewerRequest{Request: *from}
	v.MoveTo(m.Cache)
	v.Handlers, v.Now, v.HasFallback = handlers{cdn: m.cdn, manifestOnly: true}, time.Now(), true // a failure is not tried again
	stored := v.LookUp()
	defer cache.Release(stored)
	if stored != nil && stored.Fetched.After(since) && v.Freshness(stored).Fresh() {
		if stored.Meta.Ceiling == 0 {
			v.Relearn(stored)
		}
		return stored.Meta.OK()
	}
	failed := v.Key.Resource + v.Key.Variant
	if v.Cache.Hints.Has(cache.HintFailed, v.Space, failed, v.Now) || !mayFetch() {
		return false
	}
	f, _ := v.Join(stored)
	if f == nil {
		return false
	}
	defer f.Leave()
	ready := f.Await(ctx)
	// Without a reply, another fill has just stored it.
	if ready && (f.Reply == nil || f.Outline != nil) {
		return true
	}
	if ready {
		m.noticeFailure(&v.Request, f.Reply)
		v.Cache.Hints.Add(cache.HintFailed, v.Space, failed)
	}
	return false
}

// Refresh implements [share.CDN]. Only lookups make the edge read a live manifest
// again, so that costs about one read for each segment, and none without viewers.
func (m *Media) Refresh(listed *cache.Request, name string) (pending bool) {
	host, own := cachekey.Unmirror(listed.SiteName(), listed.Listing.Playlist)
	row, known := m.manifests.Get(cachekey.Hash(listed.Root, host, own))
	if !known {
		return false // it is the directive's own, which viewers poll
	}
	row.mu.Lock()
	defer row.mu.Unlock()
	if !row.live || slices.Contains(row.absent, name) || time.Since(row.failedAt) < failurePause {
		return false
	}
	if !slices.Contains(row.awaited, name) && len(row.awaited) < maxAwaited {
		row.awaited = append(row.awaited, name)
	}
	if !row.refreshing {
		row.refreshing = true
		time.AfterFunc(time.Until(row.due), func() { m.Cache.Origin.Contain(func() { m.refresh(row) }) })
	}
	return true
}

func (m *Media) refresh(row *manifestRow) {
	row.mu.Lock()
	began, tries, asked := time.Now(), []*cache.Request{row.proven, row.offered}, slices.Clone(row.awaited)
	row.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), readLimit)
	defer cancel()
	done := slices.ContainsFunc(tries, func(e *cache.Request) bool {
		return e != nil && m.read(ctx, e, began, func() bool { return ctx.Err() == nil })
	})

	row.mu.Lock()
	defer row.mu.Unlock()
	row.refreshing, row.awaited, row.absent = false, nil, asked
	if !done {
		row.failedAt, row.absent = time.Now(), nil
	}
}
