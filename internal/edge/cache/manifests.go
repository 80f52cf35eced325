package cache

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/stats"
)

// relearnAfter is how often a manifest that is served from the store is read
// again, in case the catalog has had to cut it short.
const relearnAfter = 60

// readManifest takes in the whole reply and leaves it readable. It returns nil
// for a manifest that cannot be read.
func (f *Fill) readManifest(c httpcache.Control) *manifest.Manifest {
	r := f.Reply
	data, whole := f.takeManifest()
	if !whole {
		return nil
	}
	// After a start, only the stored copy shows what has changed.
	if old := f.stale; old != nil && old.Meta.Manifest && old.Meta.Ceiling == 0 && old.Meta.learnt.Swap(r.Received.Unix()) == 0 {
		f.learnStored(old, old.Fetched, old.Fetched)
	}
	m, plain := f.learnInflated(data)
	if m == nil {
		f.reportMissing()
	} else {
		if f.Outline = rules.OutlineOf(data, m); plain != nil {
			f.Outline = rules.OutlineOf(plain, m)
		}
		if f.Ceiling = f.CeilingFor(m, c); !m.Live {
			f.Ceiling = rules.EndedCeiling(m, f.Cache.Catalog.LastLive(f.Space, f.Name), r.Header, r.Received)
		}
		if r.Gzipped() && !c.NoTransform && plain != nil {
			data = plain
			r.Decoded()
		}
	}
	// Buffers lets go of what has been read.
	r.Body, r.Header["Content-Length"] = &net.Buffers{data}, []string{httpcache.Decimal(int64(len(data)))}
	return m
}

// newManifestBuffer returns one that ends with the reply.
func (f *Fill) newManifestBuffer() *manifestBuffer {
	memory, cancel := &manifestBuffer{all: f.Cache.manifestMemory, limit: f.Cache.Manifests.Bytes}, f.Reply.Cancel
	f.Reply.Cancel = func() { cancel(); memory.end() }
	return memory
}

// takeManifest returns the reply's body, if that is whole. Where reading fails, it sets the refusal.
func (f *Fill) takeManifest() (data []byte, whole bool) {
	r, size := f.Reply, httpcache.ContentLength(f.Reply.Header)
	if r.Status != http.StatusOK {
		return nil, false
	}
	data, err := f.newManifestBuffer().readAll(r.Body, size)
	wrongLength := size >= 0 && size != int64(len(data))
	switch {
	case errors.Is(err, manifest.ErrTooLarge):
		f.Refusal = rules.RefuseTooLarge
		f.warnUnreadable(err)
	case errors.Is(err, errManifestMemory):
		f.Refusal = rules.RefuseNoRoom
	case err != nil || wrongLength:
		f.Refusal = rules.RefuseBroken
	default:
		return data, true
	}
	r.Body = io.MultiReader(&net.Buffers{data}, r.Body)
	return nil, false
}

// learnInflated also returns the plain text of a manifest that is gzipped.
func (f *Fill) learnInflated(data []byte) (m *manifest.Manifest, plain []byte) {
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		var err error
		memory := f.newManifestBuffer()
		if plain, err = memory.readAll(&origin.Gunzipper{From: bytes.NewReader(data)}, -1); err != nil {
			if memory.end(); errors.Is(err, errManifestMemory) {
				f.Refusal = rules.RefuseNoRoom
			} else {
				f.warnUnreadable(fmt.Errorf("inflating it: %w", err))
			}
			return nil, nil
		}
		data = plain
	}
	if manifest.IsPatch(data) {
		f.learnPatch(data, f.fetched())
		f.Refusal = rules.RefuseNotMedia // it passes through, since what it holds depends on when it is asked for
		return nil, nil
	}
	defer f.Cache.manifestMemory.awaitParser(int64(len(data)))()
	return f.learn(data, f.fetched()), plain
}

// learn tells the catalog of a manifest, and drops what it shows to be outdated.
// It needs a turn from awaitParser.
func (e *Request) learn(data []byte, from fetched) *manifest.Manifest {
	cache := e.Cache
	src := e.catalogSource(from)
	m, err := manifest.Parse(data, src.URL, manifest.Options{Limits: e.Cache.Manifests, Now: from.received, Imports: cache.Catalog.Imports(src)})
	if err != nil {
		e.warnUnreadable(err)
		return nil
	}
	change := cache.Catalog.Learn(src, m)
	if cache.OnManifest != nil {
		cache.OnManifest(e, src, m)
	}
	cache.reportLost(change.Lost, e.Now)
	if change.Doubted {
		e.shareDoubt(e.Name, change.Gap)
	}
	if len(change.Dropped) > 0 {
		n, err := cache.purgeNames(e.Space, change.Dropped)
		e.Client.Logger.Info("the encoder restarted: dropped the segments of its earlier run",
			zap.String("manifest", e.ShownName()), zap.Int("dropped", n), zap.Error(err))
	}
	if m.Live {
		cache.Listings.raise(cachekey.Hash(e.Space, e.Folder()))
	}
	return m
}

func (e *Request) learnStored(stored *Entry, requested, received time.Time) (m *manifest.Manifest, text []byte) {
	size := stored.Body.Size()
	defer e.Cache.manifestMemory.awaitParser(size)()
	data := bytes.NewBuffer(make([]byte, 0, max(size, 0)))
	if _, err := stored.Body.CopyTo(context.Background(), data, 0, -1, nil); err != nil || stored.Meta.Status != http.StatusOK {
		return nil, nil
	}
	return e.learn(data.Bytes(), fetched{requested, received, stored.Meta.Header, stored.Meta.Credentialed}), data.Bytes()
}

// reportLost says that the catalog has had to forget so many manifests in use. It logs once an hour.
func (c *Client) reportLost(manifests int, now time.Time) {
	for range manifests {
		c.Origin.Stats.Notice(stats.Evidence{Kind: stats.CatalogFull})
	}
	if manifests > 0 && c.Hints.FirstTime("catalog", now.Truncate(time.Hour).String()) {
		c.Origin.Logger.Warn("the catalog is full and forgets manifests in use, whose segments are then not prefetched or shared: raise memory",
			zap.Int64("limit_bytes", c.Catalog.Usage().LimitBytes))
	}
}

func (e *Request) warnUnreadable(cause error) {
	resource := e.ShownName()
	if e.Cache.Hints.FirstTime(e.Space, resource) {
		e.Client.Logger.Warn("a manifest cannot be read: players get it unchanged, but its segments are not prefetched or shared",
			zap.String("manifest", resource), zap.Error(manifest.WithoutQuotes(cause)))
	}
}

// fetched is one reply with a manifest, as far as it shows which version that is.
type fetched struct {
	requested, received time.Time
	header              http.Header
	// personal says that the request carried a viewer's credentials.
	personal bool
}

func (f *Fill) fetched() fetched {
	r := f.Reply
	return fetched{r.Requested, r.Received, r.Header, r.Credentialed && f.HasCredentials()}
}

func (e *Request) catalogSource(from fetched) catalog.Source {
	h := from.header
	modified, _ := httpcache.ParseDate(h["Last-Modified"])
	date, dated := httpcache.ParseDate(h["Date"])
	if !dated {
		date = from.received
	}
	justNow := date.Sub(modified) < time.Second
	if justNow {
		modified = time.Time{}
	}
	return catalog.Source{
		Space: e.Space, URL: e.URL(), Name: e.Client.Namer.Name, Requested: from.requested, Received: from.received,
		Request: cachekey.Hash(e.Key.Resource, cachekey.WithoutDirectives(cachekey.QueryOf(e.Key))), Personal: from.personal,
		Validator: cmp.Or(httpcache.Opaque(httpcache.First(h, "Etag")), httpcache.First(h, "Last-Modified")),
		Generated: h["Etag"] == nil && justNow, Modified: modified,
	}
}

// reportMissing tells the catalog if the origin has no manifest where it had one. It
// is not for a reply that could be read as one.
func (f *Fill) reportMissing() {
	r := f.Reply
	gone := r.Status == http.StatusNotFound || r.Status == http.StatusGone || r.Status == http.StatusNoContent ||
		r.Status == http.StatusOK && f.Refusal != rules.RefuseNoRoom
	if gone && f.Class == rules.ClassManifest {
		f.Cache.Catalog.Missing(f.catalogSource(f.fetched()))
	}
}

// doubtIfChanged compares a segment with the copy that it replaces. Where one has
// changed without a sign, so may all that its manifest lists. It is called with the
// reply's header, and again with the whole body.
func (f *Fill) doubtIfChanged(fresh *Entry) {
	old := f.stale
	if old == nil || !f.Listed || f.Class != rules.ClassSegment || !old.Meta.OK() || !fresh.Meta.OK() || f.Freshness(old).Early {
		return
	}
	if fileGrows := f.Listing.Live && f.Listing.Range != (manifest.Range{}) && !f.exact(); fileGrows {
		return
	}
	was, is := old.Body.Digests(), fresh.Body.Digests()
	// The validators of a file that grows say nothing of one range.
	changed := !f.exact() && httpcache.Contradicts(old.Meta.Header, fresh.Meta.Header)
	if len(was) > 0 && len(is) > 0 {
		changed = !changed && !slices.Equal(was, is)
	}
	if changed {
		f.doubtManifest(f.Reply.Requested)
	}
}

// doubtManifest has all that the request's manifest lists checked with the origin again.
func (e *Request) doubtManifest(at time.Time) {
	e.Cache.Catalog.Doubt(e.Space, e.Listing.Playlist, at, false)
	e.shareDoubt(e.Listing.Playlist, false)
}

func (e *Request) shareDoubt(manifestName string, gap bool) {
	if share := e.Cache.ShareDoubt; share != nil {
		path, query, _ := strings.Cut(manifestName, "?")
		share(e.SiteName(), Doubt{Path: path, Query: queryDigest(query), Gap: gap})
	}
}

// saveSource remembers where an on-demand manifest is stored. One that is not
// shared never comes here, so its URL stays off the disk.
func (e *Request) saveSource(stored *Entry) {
	if r := stored.Meta; r.Manifest && r.OK() && r.Ceiling == 0 {
		e.Cache.sources.Add(cachekey.Hash(e.Space, e.Name), &cachekey.Source{Resource: stored.Key.Resource, Variant: stored.Key.Variant})
	}
}

// source returns the stored manifest that lists the request's segment, or nil.
func (e *Request) source() *cachekey.Source {
	if !e.Listed || e.Listing.Live || e.Class != rules.ClassSegment {
		return nil
	}
	known, _ := e.Cache.sources.Get(cachekey.Hash(e.Space, e.Listing.Playlist))
	return known
}
