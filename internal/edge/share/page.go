package share

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/httpcache"
)

// maxOriginBytes fits a scheme, the longest host name and a port.
const maxOriginBytes = len("https://:65535") + 253

// pageOf returns the origin of the page that sent a request, if the reply's CORS lets that page read it.
func pageOf(request, reply http.Header) string {
	origin, allowed := httpcache.First(request, "Origin"), reply["Access-Control-Allow-Origin"]
	// Any page can have the origin "null", through a sandboxed frame.
	if origin == "" || origin == "null" || len(origin) > maxOriginBytes || len(allowed) != 1 {
		return ""
	}
	if allowed[0] != "*" && allowed[0] != origin {
		return ""
	}
	return origin
}

// Exchange returns the ticket for a viewer who has asked for one past a cache. Reply is
// the final header of the segment's own reply to r. It is empty if there is none to give.
//
// A CDN may guard each segment by its exact URL, which this request has not passed. So
// with AuthorizeEach, the viewer must show the ticket that the CDN stored with that segment.
func (s *Sharer) Exchange(r *http.Request, reply http.Header, issued, stored string) string {
	if s.Swarm == nil {
		return ""
	}
	t, site := s.Swarm.Tracker, s.Swarm.Site(r.Host)
	grant, ok := t.Verify(site, issued)
	if ok && grant.Single {
		shown, _ := t.Verify(site, stored)
		shown.Page = grant.Page
		ok = shown == grant
	}
	if !ok {
		return ""
	}
	grant.Page = pageOf(r.Header, reply)
	return t.Ticket(grant)
}
