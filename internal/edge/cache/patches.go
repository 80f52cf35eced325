package cache

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/manifest"
)

// learnPatch brings the MPDs up to date that offer this patch, as their players are about to.
func (e *Request) learnPatch(data []byte, from fetched) {
	done := e.Cache.manifestMemory.awaitParser(int64(len(data)))
	patch, err := manifest.ParsePatch(data, e.Cache.Manifests)
	if done(); err != nil {
		e.warnUnreadable(err)
		return
	}
	for _, base := range e.Cache.Catalog.TakePatch(e.Space, e.Name, patch) {
		e.learnPatched(base, patch, from)
	}
}

// learnPatched reads the result as if it had come from the MPD's own address, so that
// it has the MPD's say and no more.
func (e *Request) learnPatched(base catalog.Base, patch *manifest.Patch, from fetched) {
	defer e.Cache.manifestMemory.awaitParser(int64(base.MPD.Bytes() + patch.Bytes()))()
	text, err := patch.Apply(base.MPD)
	if err != nil {
		e.warnUnreadable(err)
		return
	}
	mpd := *e
	mpd.Asked, mpd.Rewritten = base.URL, base.URL
	mpd.Names = e.Client.Namer.Names(mpd.Address, cachekey.Merged)
	mpd.Key = e.Client.Namer.Names(mpd.Address, cachekey.Full).Key
	// The patch's validators say nothing of the MPD.
	mpd.learn(text, fetched{from.requested, from.received, http.Header{}, from.personal || base.Personal})
}
