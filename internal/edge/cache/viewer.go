package cache

import (
	"bytes"
	"context"
	"net/url"
	"strings"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/segstore"
)

// A ViewerRequest is a request with a viewer waiting. It must not outlive that viewer.
type ViewerRequest struct {
	Request
	Viewer origin.Incoming
}

// Detach makes the request independent of the viewer's.
func (v *ViewerRequest) Detach() { v.DetachFrom(v.Viewer) }

// DetachFor is detach for a fetch that may start after the viewer has left.
func (v *ViewerRequest) DetachFor(placeholders []string) {
	v.Detach()
	v.Reserve(placeholders)
}

// Relearn gives the catalog a manifest that came from disk or long ago, or that it has forgotten.
func (v *ViewerRequest) Relearn(stored *Entry) {
	last, now := stored.Meta.learnt.Load(), v.Now.Unix()
	due := now-last >= relearnAfter || now > last && v.Cache.Catalog.Forgot(v.Space, v.Name)
	if due && stored.Meta.learnt.CompareAndSwap(last, now) {
		v.learnStored(stored, stored.Fetched, stored.Fetched)
		v.saveSource(stored)
	}
}

// WantsIndex reports whether s holds an index that would tell the file's segments.
func (v *ViewerRequest) WantsIndex(s httpcache.Span) bool {
	if !v.Listed || !v.Ranged || s.End-s.Start > cachekey.SliceBytes {
		return false
	}
	index, wanted := v.Cache.Catalog.WantsIndex(v.Space, v.Name)
	return wanted && s.Start <= index.Offset && index.Offset+index.Length <= s.End
}

// RestoreListing reads the manifest again that once listed a stored segment. It
// reports whether the segment is now listed, and has then classified v anew.
func (v *ViewerRequest) RestoreListing(segment *Entry) bool {
	from, cache := segment.Meta.Source, v.Cache
	if from == nil || cache.Hints.Has(hintRestored, from.Resource, from.Variant, v.Now) {
		return false
	}
	cache.Hints.Add(hintRestored, from.Resource, from.Variant)
	key := segstore.Key{Resource: from.Resource, Variant: from.Variant}
	u, err := url.ParseRequestURI(strings.TrimPrefix(key.Resource, v.SiteName()) + strings.TrimSuffix(cachekey.QueryOf(key), "?"))
	stored := cache.Store.Get(key)
	defer Release(stored)
	if err != nil || stored == nil || stored.Meta == nil || !stored.Meta.Manifest || stored.Meta.Ceiling > 0 {
		return false
	}
	reader := v.Request
	reader.Asked, reader.Rewritten = u, u
	reader.Names = v.Client.Namer.Names(reader.Address, cachekey.Merged)
	reader.learnStored(stored, stored.Fetched, stored.Fetched)
	reader.saveSource(stored)
	v.restoreIndex(segment)
	v.Classify()
	return v.Listed
}

// restoreIndex reads the sidx box of a stored DASH file, which players also read only once.
func (v *ViewerRequest) restoreIndex(file *Entry) {
	cache := v.Cache
	index, wanted := cache.Catalog.WantsIndex(v.Space, v.Name)
	if !wanted || index.Length <= 0 || index.Length > cachekey.SliceBytes || file.Meta.Header["Content-Range"] != nil {
		return
	}
	var data bytes.Buffer
	part := httpcache.Span{Start: index.Offset, End: index.Offset + index.Length}
	if v.EachBody(file, part, false, func(body *segstore.Body, from, to, _ int64) error {
		_, err := body.CopyTo(context.Background(), &data, from, to, nil)
		return err
	}) {
		cache.Catalog.LearnIndex(v.Space, v.Name, part.Start, data.Bytes())
	}
}
