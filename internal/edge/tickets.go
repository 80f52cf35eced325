package edge

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/wire"
)

// writeSharing tells the script where the tracker is, and gives it the ticket if there is one.
func (v *clientRequest) writeSharing(h *headerWriter, ticket string) {
	swarm, isManifest := v.edge.Swarm, v.Class == rules.ClassManifest
	located := swarm != nil && swarm.Path != "" && (ticket != "" || isManifest)
	// A cache in front may give this reply to a page on another origin.
	exposes := v.Viewer.Header["Origin"] != nil || h.header["Access-Control-Allow-Origin"] != nil
	var exposed string
	switch {
	case ticket != "" && located:
		exposed = wire.TicketHeader + ", " + wire.TrackerHeader
	case ticket != "":
		exposed = wire.TicketHeader
	case located:
		// By the second, the script knows whether a player may send cookies.
		exposed = wire.TrackerHeader + ", Access-Control-Allow-Credentials"
	default:
		return
	}
	if ticket != "" {
		h.set(wire.TicketHeader, ticket)
	}
	if located {
		h.set(wire.TrackerHeader, swarm.Path)
	}
	if exposes {
		h.add("Access-Control-Expose-Headers", exposed)
	}
}

// Names reports what kind of media r names, if any.
func (e *Edge) Names(r Request) (segment, manifest bool) {
	var wanted cache.Request
	wanted.Begin(e.cache, r)
	return wanted.Class == rules.ClassSegment, wanted.Class == rules.ClassManifest
}

// Exchange returns the ticket that answers x, given the final header of the reply to
// r, which is the segment's own request. It is empty if there is none to give.
func (e *Edge) Exchange(x wire.Exchange, r *http.Request, reply http.Header) string {
	return e.sharer.Exchange(r, reply, reply.Get(wire.TicketHeader), x.Stored)
}
