package edge

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
)

// writeSharing tells the script where the tracker is, and gives it the ticket and what the edge
// lacks. It can be both: a file whose index is unknown has a ticket that covers none of its ranges.
func (v *clientRequest) writeSharing(h *headerWriter, ticket string) {
	swarm, isManifest := v.edge.Swarm, v.Class == rules.ClassManifest
	var missing string
	if swarm != nil {
		missing = v.missing()
	}
	located := swarm != nil && swarm.Path != "" && (ticket != "" || missing != "" || isManifest)
	// A cache in front may give this reply to a page on another origin.
	exposes := v.Viewer.Header["Origin"] != nil || h.header["Access-Control-Allow-Origin"] != nil
	var exposed string
	switch {
	case missing != "" && located:
		h.set(wire.MissingHeader, missing)
		exposed = wire.MissingHeader + ", " + wire.TicketHeader + ", " + wire.TrackerHeader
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
		v.allowTiming(h)
	}
	if located {
		h.set(wire.TrackerHeader, swarm.Path)
	}
	if exposes {
		h.add("Access-Control-Expose-Headers", exposed)
	}
}

// missing returns what this edge has to see before it can know the segment, if anything. A player
// reads an on-demand manifest and an index once, perhaps at another edge or before a restart.
func (v *clientRequest) missing() string {
	switch {
	case v.Class != rules.ClassSegment:
		return ""
	case !v.Listed:
		return wire.MissingManifest
	case !v.Ranged:
		return ""
	}
	// A player that has not got past the index is about to read it anyway.
	if index, wanted := v.Cache.Catalog.WantsIndex(v.Space, v.Name); wanted && index.Length > 0 && v.Wanted.First >= index.Offset+index.Length {
		return rules.RangeOf(index).String()
	}
	return ""
}

// allowTiming lets the script on another origin tell a reply from the browser's cache from one
// that came over the network. A page that sends no Origin, and so cannot read the reply, learns nothing.
func (v *clientRequest) allowTiming(h *headerWriter) {
	page := httpcache.First(v.Viewer.Header, "Origin")
	if page == "" {
		return
	}
	if httpcache.First(h.header, "Access-Control-Allow-Origin") == "*" {
		page = "*" // a cache in front may give this reply to other pages
	}
	h.add("Timing-Allow-Origin", page)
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
