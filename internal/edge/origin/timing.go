package origin

import (
	"net/http"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
)

// A timedWriter watches a handler write one reply, and counts how the origin did.
type timedWriter struct {
	*ReplyWriter
	// request is a copy, since its viewer may start over meanwhile.
	request Request
	sent    time.Time
	// end is set if a good reply is all of one listed segment. It returns the fetch's share of the time.
	end func() time.Duration

	// A proxy may flush from a goroutine of its own.
	head  atomic.Pointer[timedHead]
	bytes atomic.Int64
	// blocked is the time in which the edge did not read, which is not the origin's.
	blocked atomic.Int64
}

type timedHead struct {
	status int
	length int64
	at     time.Time
}

func (e *Request) timed(w *ReplyWriter, method string, header http.Header) *timedWriter {
	var listed string
	if e.Listing.Range.Length > 0 {
		listed = rules.RangeOf(e.Listing.Range).String()
	}
	isWhole := method == http.MethodGet && e.Listed && e.Class == rules.ClassSegment && httpcache.First(header, "Range") == listed
	t := &timedWriter{ReplyWriter: w, request: *e, sent: time.Now()}
	if isWhole && !e.Listing.Pending {
		t.end = e.Client.overlaps.begin(cachekey.Hash(e.Space, e.Rendition()))
	}
	return t
}

func (t *timedWriter) WriteHeader(status int) {
	if status >= http.StatusOK && t.head.Load() == nil {
		t.head.Store(&timedHead{status, httpcache.ContentLength(t.Fields), time.Now()})
	}
	t.ReplyWriter.WriteHeader(status)
}

func (t *timedWriter) Flush() { t.WriteHeader(http.StatusOK) }

func (t *timedWriter) Write(p []byte) (int, error) {
	t.WriteHeader(http.StatusOK)
	began := time.Now()
	n, err := t.ReplyWriter.Write(p)
	t.blocked.Add(int64(time.Since(began)))
	t.bytes.Add(int64(n))
	return n, err
}

// count is due once the handler has returned err. Cancelled says that the edge gave the request up.
func (t *timedWriter) count(err error, cancelled bool) {
	e, head := &t.request, t.head.Load()
	var share time.Duration
	if t.end != nil {
		share = t.end()
	}
	// The origin holds these back until they exist, which says nothing of its speed.
	held := e.Listing.Pending || rules.IsBlockingReload(&e.Target)
	var fault stats.Count
	var faulty bool
	switch {
	case head != nil:
		if fault, faulty = e.faultOf(head.status); !faulty && err != nil && !cancelled {
			fault, faulty = stats.OriginCut, true
		}
	case cancelled && (held || time.Since(t.sent) < liveWait):
		return
	case cancelled, err != nil && t.unanswered(err):
		fault, faulty = stats.OriginUnanswered, true
	case err != nil:
		fault, faulty = e.faultOf(e.Client.Server.Status(err))
	}

	stream := t.stream(head, faulty)
	stream.Add(stats.OriginRequests, 1)
	if faulty {
		stream.Add(fault, 1)
	}
	if head == nil || held || faulty {
		return
	}
	stream.Add(stats.OriginReplies, 1)
	stream.Add(stats.OriginDelayMicros, head.at.Sub(t.sent).Microseconds())
	t.countSpeed(stream, head, share, cancelled)
}

// unanswered reports whether a handler that wrote nothing failed for want of a reply.
func (t *timedWriter) unanswered(err error) bool {
	status := t.request.Client.Server.Status(err)
	return status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

// faultOf returns the count of a status that is the origin's fault.
func (e *Request) faultOf(status int) (stats.Count, bool) {
	if status == http.StatusNotFound || status == http.StatusGone {
		// A prefetch may ask for a live segment a moment too early.
		return stats.OriginMissing, e.Listed && !e.Ahead && !e.Listing.Pending
	}
	return stats.OriginFailed, status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
}

// stream names no new one for what may turn out not to be media.
func (t *timedWriter) stream(head *timedHead, faulty bool) *stats.Stream {
	e := &t.request
	goodManifest := e.Class == rules.ClassManifest && head != nil && httpcache.HasContent(head.status)
	if e.Listed || goodManifest {
		return e.Tally(http.StatusOK)
	}
	if known := e.Client.Stats.Known(cachekey.Hash(e.Space, e.StreamPath())); known != nil {
		return known
	}
	switch {
	case head == nil && faulty:
		return e.Tally(http.StatusBadGateway)
	case head != nil && head.status >= http.StatusInternalServerError:
		return e.Tally(head.status)
	}
	return e.Client.Stats.Other()
}

// countSpeed sets the time that a segment took against the time that it plays.
func (t *timedWriter) countSpeed(stream *stats.Stream, head *timedHead, share time.Duration, cancelled bool) {
	listing, bytes := &t.request.Listing, t.bytes.Load()
	ignoredRange := listing.Range.Length > 0 && head.status != http.StatusPartialContent
	if t.end == nil || ignoredRange || !httpcache.HasContent(head.status) || listing.Duration <= 0 || bytes == 0 {
		return
	}
	plays := listing.Duration
	if cancelled {
		// The slowest fetches are the ones that players give up, so their share counts.
		if head.length < bytes {
			return
		}
		plays = time.Duration(float64(plays) * float64(bytes) / float64(head.length))
	}
	waitedForEdge := float64(t.blocked.Load()) / float64(max(time.Since(t.sent), 1))
	took := time.Duration(float64(share) * (1 - waitedForEdge))
	stream.NoteSegment(bytes, plays, false)
	stream.Add(stats.TimedSegments, 1)
	stream.Add(stats.TimedBytes, bytes)
	stream.Add(stats.TimedFetchMicros, max(took.Microseconds(), 1))
	stream.Add(stats.TimedPlayMicros, plays.Microseconds())
}
