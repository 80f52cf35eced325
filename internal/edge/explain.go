package edge

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/wire"
)

// explainStored gives a reply from the store its cause, before its header is written.
func (v *clientRequest) explainStored(h http.Header, counted *origin.Meter, e *cache.Entry, how outcome) {
	var refusal rules.Refusal
	if how.fill != nil && !how.onError {
		refusal = how.fill.Refusal
	}
	tellObstacle(h, v.edge.reporter.ExplainStored(&v.ViewerRequest, counted, e, refusal))
}

// explainRelayed is explainStored for a reply that goes to one viewer alone.
func (v *clientRequest) explainRelayed(h http.Header, counted *origin.Meter, f *cache.Fill) {
	v.edge.reporter.NoticePrivate(&v.ViewerRequest, f, counted.Stream)
	tellObstacle(h, v.edge.reporter.ExplainRelayed(&v.ViewerRequest, counted, f))
	noteTicket(h, counted)
}

// tellObstacle lets inspect and swarm give the edge's own reason why a segment is not shared.
func tellObstacle(h http.Header, obstacle cause.Cause) {
	if obstacle != cause.None && obstacle != cause.PeersOff {
		h.Set(wire.UnsharedHeader, obstacle.String())
	}
}

// noteTicket corrects the cause of a reply that turned out to have none: its viewer is not to blame.
func noteTicket(h http.Header, counted *origin.Meter) {
	if counted.Repeat && h[wire.TicketHeader] == nil {
		counted.Tally = cause.NoTicket.Tally()
	}
}

// NoticeSocket looks at a request for the tracker's socket. Consent and rollout say that the site has those options.
func (e *Edge) NoticeSocket(r *http.Request, consent, rollout bool) {
	e.reporter.NoticeSocket(r, consent, rollout)
}
