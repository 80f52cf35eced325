package origin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// retryPauses are the waits before each further try of a fetch that failed beside others.
var retryPauses = [...]time.Duration{100 * time.Millisecond, 300 * time.Millisecond, 900 * time.Millisecond}

// retryLimit bounds all that a fetch waits for others.
const retryLimit = 10 * time.Second

// Fetch asks the origin as the viewer, who alone waits for the reply. Ctx must end when that viewer leaves.
func (e *Request) Fetch(ctx context.Context, method string, header http.Header) *Reply {
	return e.inTurn(ctx, func() *Reply { return e.call(ctx, method, header, knownViewer{e.HTTP}) })
}

// FetchShared makes a GET that viewers share. One reset before the header is no error of theirs.
func (e *Request) FetchShared(ctx context.Context, from Sender, c Conditions, s Sharing) *Reply {
	header := c.header(from)
	// Those who wait for a prefetch start over by themselves.
	repeat := !e.Ahead && !e.HasFallback
	return e.inTurn(ctx, func() *Reply {
		r := e.callHedged(ctx, from, header, s)
		if repeat && r.reset() {
			r.Close()
			repeat, r = false, e.callHedged(ctx, from, header, s)
		}
		return r
	})
}

// inTurn makes a call when its stream allows. Some origins transcode on demand and
// fail a request that arrives during another, so a viewer's call that failed beside
// others is tried again: first beside them, to tell a passing error, and then alone.
func (e *Request) inTurn(ctx context.Context, call func() *Reply) *Reply {
	// What blocks until it exists would hold up all the rest.
	if e.Class != rules.ClassSegment || e.Listing.Pending {
		return call()
	}
	streams, stream, claim := e.Client.Streams, e.Stream(), prefetch.Viewer
	if e.Ahead {
		claim = prefetch.Ahead
	}
	waiting, stop := context.WithTimeout(ctx, retryLimit)
	defer stop()
	// An origin that is down, or that fails a lone request too, says nothing of parallel ones.
	conflicts, down := 0, false
	for try := 0; ; try++ {
		turn := streams.Begin(waiting, stream, claim)
		r := call()
		r.turn = turn
		interrupted := streams.Interrupted(stream)
		r.afterInterrupt = interrupted
		alone := turn.Others() == 0
		conclusive := alone || conflicts > 1
		if r.OK() && conflicts > 0 && !down && conclusive && streams.Conflict(stream, conflicts) {
			e.Client.Logger.Info("the origin failed parallel requests: fetching this stream one segment at a time",
				zap.String("resource", e.ShownName()))
		}
		// The origin may still be busy with a prefetch that was cancelled.
		failedAlone := try == 0 && alone
		exhausted := !interrupted && (try >= len(retryPauses) || failedAlone)
		if !r.Failed() || e.Ahead || e.HasFallback || waiting.Err() != nil || exhausted {
			return r
		}
		down = down || r.Silent || alone && !interrupted
		if conflicts++; e.MadeForOneViewer() && r.Status != http.StatusServiceUnavailable {
			conflicts++ // it is likely a transcoder's, and turns hold up no other viewer
		}
		if conflicts > 1 {
			claim = prefetch.Retry
		}
		r.Close()
		Pause(ctx, retryPauses[min(try, len(retryPauses)-1)])
	}
}

// Pause waits for d, or until ctx is done.
func Pause(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}

// callHedged is call for a GET that viewers share. It returns once the body has begun.
func (e *Request) callHedged(ctx context.Context, from Sender, header http.Header, s Sharing) *Reply {
	if ctx.Err() != nil {
		return unanswered(header, from.credentialed()) // it was cancelled while it waited for its turn
	}
	h := &hedge{request: *e, Sharing: s, from: from, header: header, running: map[*attempt]context.CancelFunc{}, pace: e.pace(s.Stale, -1), heard: time.Now()}
	h.changed.L = &h.mu
	detach := context.AfterFunc(ctx, func() { _ = h.Close() })

	h.mu.Lock()
	defer h.mu.Unlock()
	h.timer = time.AfterFunc(min(h.pace.firstByte, StallLimit), h.check)
	h.start()
	for h.lead == nil && h.err == nil {
		h.changed.Wait()
	}
	h.idle()
	if h.lead == nil {
		detach()
		return unanswered(header, from.credentialed())
	}
	return h.lead.readFrom(h, func() { detach() })
}

// call is callOnce, except that a 200 is always the whole file. If one
// may be only the range, the origin is asked again without it.
func (e *Request) call(ctx context.Context, method string, header http.Header, from Sender) *Reply {
	r := e.callOnce(ctx, method, header, from)
	if r.MayBePart && !r.Silent && httpcache.ContentLength(r.Header) < 0 {
		r.MayBePart = !r.provesWhole()
	}
	if r.Silent || !r.MayBePart {
		return r
	}
	r.Close()
	plain := header.Clone()
	delete(plain, "Range")
	delete(plain, "If-Range")
	r = e.callOnce(ctx, method, plain, from)
	if r.Status == http.StatusOK {
		r.Sent = header // to all who read it, the origin has ignored the range
	}
	return r
}

// callOnce makes one request to the origin, and returns with its header. The caller
// closes the reply.
func (e *Request) callOnce(ctx context.Context, method string, header http.Header, from Sender) *Reply {
	r, w := NewReply(header, from.credentialed())
	r.Bodiless = method == http.MethodHead
	// The request gets none of ctx's values, which are the viewer's.
	fetching, cancel := context.WithCancel(context.Background())
	stop := context.AfterFunc(ctx, cancel)
	r.Cancel = func() { stop(); cancel() }

	req, target, asked := from.template().WithContext(fetching), *e.Rewritten, *e.Asked
	req.Method, req.Header, req.URL, req.RequestURI = method, header.Clone(), &target, target.RequestURI()
	handlers, placeholders, client := e.Handlers, e.placeholders, e.Client
	timed := e.timed(w, method, header)
	go func() {
		err := client.Protect(func() error {
			return handlers.Serve(timed, req, &asked, func(name string) (string, bool) {
				w.addPlaceholder(name)
				return placeholders.get(name)
			})
		})
		timed.count(err, fetching.Err() != nil)
		switch {
		case fetching.Err() != nil:
			w.Finish(http.StatusGatewayTimeout, ErrCut)
		case errors.Is(err, ErrCut):
			w.Finish(http.StatusBadGateway, err)
		case err != nil:
			w.Finish(client.Server.Status(err), err)
		default:
			w.Finish(http.StatusOK, nil)
		}
	}()
	<-w.started
	return r
}
