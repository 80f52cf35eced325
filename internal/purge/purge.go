// Package purge is the protocol by which an operator has an edge remove media, and
// by which the edges on one Redis pass on their purges and their doubts of a manifest.
//
// It owns the messages, and each cache's checkpoint on disk. It must not know Caddy
// or its routes: the caller says which directives make up a site.
package purge

import (
	"errors"
	"fmt"
	"net/url"

	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
)

// AdminPath is where the admin endpoint takes a Request.
const AdminPath = "/peeredge/purge"

// Request has exactly one field set, to a URL as viewers see it.
type Request struct {
	URL    string `json:"url,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	Stream string `json:"stream,omitempty"`
}

// Result is the answer to a Request.
type Result struct {
	// Purged counts the entries that this edge has removed.
	Purged int `json:"purged"`
	// Shared is "sent" once Redis has the purge for the other edges, and "queued" if
	// this edge is still trying. It is empty without Redis.
	Shared string `json:"shared,omitempty"`
}

const sent, queued = "sent", "queued"

func (r Result) String() string {
	return fmt.Sprintf("purged: %d\n", r.Purged) + map[string]string{
		sent:   "other edges: sent\n",
		queued: "other edges: queued until Redis is back; keep this edge running\n",
	}[r.Shared]
}

// A Func applies one kind of purge to a cache, and counts the entries that it removes.
type Func func(*edge.Cache, *url.URL, ...edge.Site) (int, error)

// Parse returns the kind of purge and its URL.
func (p Request) Parse() (purge Func, target *url.URL, err error) {
	var text string
	switch {
	case p.URL != "" && p.Prefix+p.Stream == "":
		purge, text = (*edge.Cache).PurgeURL, p.URL
	case p.Prefix != "" && p.URL+p.Stream == "":
		purge, text = (*edge.Cache).PurgePrefix, p.Prefix
	case p.Stream != "" && p.URL+p.Prefix == "":
		purge, text = (*edge.Cache).PurgeStream, p.Stream
	default:
		return nil, nil, errors.New("want exactly one of url, prefix and stream")
	}
	target, err = url.Parse(text)
	switch {
	case err != nil || !httpcache.IsWeb(target):
		return nil, nil, fmt.Errorf("%q: want a URL as viewers see it, such as https://video.example.com/film/master.m3u8", stats.Conceal("", text))
	case p.Prefix != "" && target.RawQuery != "":
		return nil, nil, fmt.Errorf("prefix %q: want one without a query", stats.Conceal("", text))
	}
	return purge, target, nil
}
