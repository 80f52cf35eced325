package catalog

import (
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Sample returns up to most of the segments that are listed now, evenly spaced, of the
// rendition with this id. Playlist names its manifest. It also says how many there are.
func (c *Catalog) Sample(space, playlist, id string, most int64, now time.Time) (items []manifest.Item, listed int64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	r := c.rendition(space, playlist, id)
	if r == nil {
		return nil, 0
	}
	var first, end int64
	var item func(i int64) manifest.Item
	if n := len(r.versions); n > 0 {
		first, end = r.versions[n-1].Window(now)
		item = r.versions[n-1].Item
	} else {
		end = int64(r.segments.len())
		for s := range r.segments.all() {
			if s.until() == 0 {
				break
			}
			first++
		}
		item = func(i int64) manifest.Item { return r.segments.nth(int(i)).item() }
	}
	listed = max(end-first, 0)
	taken := min(listed, most)
	for k := range taken {
		items = append(items, item(first+listed/taken*k+listed%taken*k/taken))
	}
	return items, listed
}

func (c *Catalog) rendition(space, playlist, id string) *rendition {
	if s := c.spaces[space]; s != nil {
		for _, d := range s.documents[playlist] {
			for _, r := range d.renditions {
				if r.publicID() == id {
					return r
				}
			}
		}
	}
	return nil
}
