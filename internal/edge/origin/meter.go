package origin

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
)

// Tally returns what a reply is counted under. Viewers choose what they ask for, so only
// content names a stream, or a manifest that the origin fails on. For a known stream it takes no lock.
func (e *Request) Tally(status int) *stats.Stream {
	all := e.Client.Stats
	unknown := !e.Listed && !httpcache.HasContent(status) && status != http.StatusNotModified
	failing := unknown && e.Class == rules.ClassManifest && status >= http.StatusInternalServerError
	nameless := unknown && !failing
	if all == nil || nameless {
		return all.Other()
	}
	path := e.StreamPath()
	key := cachekey.Hash(e.Space, path)
	if known := all.Known(key); known != nil {
		return known
	}
	host := e.SiteName()
	if e.Client.Remote {
		host, path = cachekey.Unmirror(host, path)
	}
	if failing {
		return all.Failing(host, path)
	}
	return all.Stream(key, host, path)
}

// A Meter counts one reply's body. The zero value counts nothing.
type Meter struct {
	Stream *stats.Stream
	// Media says that the body is for a player's buffer, and not overhead.
	Media bool
	// Unplayed says that the media goes to a seed, which has no player.
	Unplayed bool
	// Cohorts are those of the viewer whom it goes to.
	Cohorts stats.Cohorts
	// remote says that the edge fetches it only to vouch for it.
	remote bool
	// Tally says why peers did not send the media, and Repeat that the edge has lately sent it already.
	Tally  cause.Tally
	Repeat bool
}

// Meter returns the one for a reply with this status.
func (e *Request) Meter(status int) Meter {
	return Meter{Stream: e.Tally(status), Media: e.Class != rules.ClassManifest && httpcache.HasContent(status), remote: e.Client.Remote}
}

// Sent counts bytes that went to a viewer.
func (m Meter) Sent(bytes int64) {
	if m.Media {
		m.Stream.Sent(bytes)
		m.Cohorts.Add(stats.CacheBytes, bytes)
		if m.Stream.Tally(m.Tally, bytes); m.Repeat {
			m.Stream.Tally(cause.Repeats, bytes)
		}
		if m.Unplayed {
			m.Stream.Add(stats.UnplayedBytes, bytes)
			m.Cohorts.Add(stats.UnplayedBytes, bytes)
		}
	} else {
		m.Stream.Add(stats.OverheadBytes, bytes)
		m.Cohorts.Add(stats.OverheadBytes, bytes)
	}
}

func (m Meter) fetched(bytes int64) {
	switch {
	case m.remote:
		m.Stream.Add(stats.CDNCopyBytes, bytes)
		m.Stream.Add(stats.OverheadBytes, bytes)
	case m.Media:
		m.Stream.Fetched(bytes)
	default:
		m.Stream.Add(stats.FetchedBytes, bytes)
	}
}
