package cache

import (
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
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
