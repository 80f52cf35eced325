package cache

import (
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// Preview judges a segment by a reply's header alone, and stores nothing. It returns
// the record that a fill would make, or why a fill would make none.
func (e *Request) Preview(r *origin.Reply) (*Record, rules.Refusal) {
	found := e.factsOf(r, r.Status, r.Header)
	found.Size = httpcache.FileSize(r.Header, httpcache.ContentLength(r.Header))
	if why := found.Refusal(); why != "" {
		return nil, why
	}
	return (&Fill{Request: *e, Reply: r}).newRecord(found, nil), ""
}

// Mirror tells the catalog of a manifest on another host that lists files at src's,
// and drops what it shows to be outdated there.
func (c *Client) Mirror(src catalog.Source, m *manifest.Manifest) {
	change := c.Catalog.Learn(src, m)
	c.reportLost(change.Lost, src.Received)
	if len(change.Dropped) > 0 {
		if _, err := c.purgeNames(src.Space, change.Dropped); err != nil {
			c.Origin.Logger.Warn("the encoder restarted, and the CDN's segments of its earlier run could not be dropped", zap.Error(err))
		}
	}
}
