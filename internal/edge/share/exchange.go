package share

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strings"

	"github.com/peeredge/peeredge/tracker"
)

// segmentMark and a [segmentTag] end the scope of a ticket for a single segment.
const segmentMark = "."

// segmentTag stands for a segment's name. Unlike the rest of a scope, it is the same on every edge and for every page.
func segmentTag(name string) string {
	sum := sha256.Sum256([]byte(name))
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

func coverOneSegment(a, b tracker.Grant) bool {
	_, tag, tagged := strings.Cut(a.Scope, segmentMark)
	return tagged && a.Swarm == b.Swarm && strings.HasSuffix(b.Scope, segmentMark+tag)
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
		ok = coverOneSegment(shown, grant)
	}
	if !ok {
		return ""
	}
	grant.Page = pageOf(r.Header, reply)
	return t.Ticket(grant)
}
