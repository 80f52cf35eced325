package stats

import (
	"encoding/json"
	"slices"
	"strconv"

	"github.com/peeredge/peeredge/internal/cause"
)

// A Count names one figure that only grows, and that can be summed over time and edges.
type Count int

// The counts that are kept for each stream. Bytes are those of segments, unless they are overhead.
const (
	// PeerBytes went from peers straight to players, and TURNBytes through a TURN server.
	PeerBytes Count = iota
	TURNBytes
	// CacheBytes and OriginBytes were sent by the edge. A byte is the origin's once
	// for each time that it was fetched, even if that was ahead of its viewer.
	CacheBytes
	OriginBytes
	// UnplayedBytes are those of the two, and of CDNBytes, that reached no player.
	UnplayedBytes
	// OverheadBytes are manifests, headers, errors, scripts, signalling and CDNCopyBytes.
	OverheadBytes
	// FetchedBytes are all that the origin sent, manifests included.
	FetchedBytes
	PrefetchUsedBytes
	PrefetchWastedBytes
	// CDNBytes went from a CDN of remote media to viewers, by their own word.
	CDNBytes
	// CDNCopyBytes went from such a CDN to the edge, manifests included.
	CDNCopyBytes
	firstOfOrigin
	firstOfMeasures = firstOfOrigin + Count(len(originNames))
	firstTally      = firstOfMeasures + Count(measures)
	streamCounts    = firstTally + Count(cause.Tallies)
)

// The counts of the whole edge.
const (
	// Hits to Bypasses count requests for media by their [Outcome].
	Hits Count = streamCounts + iota
	StaleHits
	Misses
	CollapsedMisses
	Bypasses
	// DoubtedBytes were reported as from peers, and not believed.
	DoubtedBytes
	// LinksOpened and LinksFailed count each side that reports a link.
	LinksOpened
	LinksFailed
	// STUNReached and STUNMissed count browsers by whether they learnt their address.
	STUNReached
	STUNMissed
	Bans
	// CDNRequests are those for media that came through a CDN.
	CDNRequests
	firstOfGroups
	allCounts = firstOfGroups + Count(len(Groups))*Count(measures)
)

var countNames = func() []string {
	names := []string{
		"peerBytes", "turnBytes", "cacheBytes", "originBytes", "unplayedBytes", "overheadBytes", "fetchedBytes",
		"prefetchUsedBytes", "prefetchWastedBytes", "cdnBytes", "cdnCopyBytes",
	}
	names = slices.Concat(names, originNames[:], measureNames("viewers"), tallyNames(), []string{
		"hits", "staleHits", "misses", "collapsedMisses", "bypasses",
		"doubtedBytes", "linksOpened", "linksFailed", "stunReached", "stunMissed", "bans", "cdnRequests",
	})
	for _, g := range Groups {
		names = append(names, measureNames(g.String())...)
	}
	return names
}()

// Counts holds a value for each Count, or for the first few.
type Counts []int64

func newCounts() Counts { return make(Counts, allCounts) }

// add adds as many of more as c has room for.
func (c Counts) add(more Counts) {
	for i := range min(len(c), len(more)) {
		c[i] += more[i]
	}
}

func (c Counts) empty() bool { return !slices.ContainsFunc(c, func(n int64) bool { return n != 0 }) }

// MarshalJSON names each count and leaves out zeros, so that releases with other
// counts can read each other's files.
func (c Counts) MarshalJSON() ([]byte, error) {
	text := []byte{'{'}
	for i, n := range c {
		if n == 0 {
			continue
		}
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = strconv.AppendInt(append(strconv.AppendQuote(text, countNames[i]), ':'), n, 10)
	}
	return append(text, '}'), nil
}

// greatestCount bounds what is read, so that no sum turns negative.
const greatestCount = 1 << 62 / maxEdges

// UnmarshalJSON skips the names that it does not know.
func (c *Counts) UnmarshalJSON(text []byte) error {
	var named map[string]uint64
	if err := json.Unmarshal(text, &named); err != nil {
		return err
	}
	*c = newCounts()
	for i, name := range countNames {
		(*c)[i] = int64(min(named[name], greatestCount))
	}
	return nil
}

// SentBytes are all that the edge and the CDNs of remote media sent for media.
func (c Counts) SentBytes() int64 { return c.downloadedBytes() + c[OverheadBytes] }

// downloadedBytes are the segment bytes that viewers got over HTTP.
func (c Counts) downloadedBytes() int64 { return c[CacheBytes] + c[OriginBytes] + c[CDNBytes] }

// PlayedBytes are the segment bytes that were handed to players.
func (c Counts) PlayedBytes() int64 {
	return max(c.downloadedBytes()-c[UnplayedBytes], 0) + c[PeerBytes] + c[TURNBytes]
}

// savedBytes are those that no edge, CDN or TURN server had to send.
func (c Counts) savedBytes() int64 { return max(c[PeerBytes]-c[OverheadBytes]-c[UnplayedBytes], 0) }

// Offload is 1 − all bytes sent ÷ bytes handed to players, and never below 0.
func (c Counts) Offload() float64 { return ratio(c.savedBytes(), c.PlayedBytes()) }

func ratio(part, whole int64) float64 {
	if whole <= 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// An Outcome is how the cache dealt with a request for media.
type Outcome uint8

// The outcomes, in the order of their counts.
const (
	Hit Outcome = iota
	Stale
	Miss
	Collapsed
	Bypass
)

// Outcomes lists them all.
var Outcomes = [...]Outcome{Hit, Stale, Miss, Collapsed, Bypass}

func (o Outcome) String() string {
	return [...]string{"hit", "stale", "miss", "collapsed", "bypass"}[o]
}

// Requests is the count of requests with this outcome.
func (o Outcome) Requests() Count { return Hits + Count(o) }
