package edge

import (
	"bytes"
	"context"
	"net/url"
	"strings"

	"github.com/peeredge/peeredge/segstore"
)

// A source is the key of a stored manifest. A player reads an on-demand manifest
// once, so after a restart only its segments can lead the catalog back to it.
type source struct {
	Resource string `json:"resource"`
	Variant  string `json:"variant"`
}

// noteSource remembers where an on-demand manifest is stored. One that is not
// shared never comes here, so its URL stays off the disk.
func (e *errand) noteSource(stored *entry) {
	if r := stored.Meta; r.Manifest && r.ok() && r.Ceiling == 0 {
		e.edge.cache.sources.Add(hashOf(e.space, e.name), &source{stored.Key.Resource, stored.Key.Variant})
	}
}

// source returns the stored manifest that lists the errand's segment, or nil.
func (e *errand) source() *source {
	if !e.listed || e.listing.Live || e.class != classSegment {
		return nil
	}
	known, _ := e.edge.cache.sources.Get(hashOf(e.space, e.listing.Playlist))
	return known
}

// restoreListing reads the manifest again that once listed a stored segment. It
// reports whether the segment is now listed, and has then classified v anew.
func (v *visit) restoreListing(segment *entry) bool {
	from, cache := segment.Meta.Source, v.edge.cache
	if from == nil || cache.notes.has(noteRestored, from.Resource, from.Variant, v.now) {
		return false
	}
	cache.notes.add(noteRestored, from.Resource, from.Variant)
	key := segstore.Key{Resource: from.Resource, Variant: from.Variant}
	u, err := url.ParseRequestURI(strings.TrimPrefix(key.Resource, v.siteName()) + strings.TrimSuffix(queryOf(key), "?"))
	stored := cache.store.Get(key)
	defer release(stored)
	if err != nil || stored == nil || stored.Meta == nil || !stored.Meta.Manifest || stored.Meta.Ceiling > 0 {
		return false
	}
	reader := v.errand
	reader.asked, reader.rewritten = u, u
	reader.names = v.edge.namer.names(reader.address, merged)
	reader.learnStored(stored, stored.Fetched, stored.Fetched)
	reader.noteSource(stored)
	v.restoreIndex(segment)
	v.classify()
	return v.listed
}

// restoreIndex reads the sidx box of a stored DASH file, which players also read only once.
func (v *visit) restoreIndex(file *entry) {
	cache := v.edge.cache
	index, wanted := cache.catalog.WantsIndex(v.space, v.name)
	if !wanted || index.Length <= 0 || index.Length > sliceBytes || file.Meta.Header["Content-Range"] != nil {
		return
	}
	var data bytes.Buffer
	part := span{start: index.Offset, end: index.Offset + index.Length}
	if v.eachBody(file, part, false, func(body *segstore.Body, from, to, _ int64) error {
		_, err := body.CopyTo(context.Background(), &data, from, to, nil)
		return err
	}) {
		cache.catalog.LearnIndex(v.space, v.name, part.start, data.Bytes())
	}
}
