package e2e

import (
	"crypto/sha256"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/wire"
)

// remoteSite is a site that lists the folder /videos/ of a CDN in remote_media.
type remoteSite struct {
	*caddy
	cdn *origin
}

// openRemoteSite serves own, in which CDN stands for the CDN's address.
func openRemoteSite(t *testing.T, cdn http.HandlerFunc, own files, options ...string) remoteSite {
	t.Helper()
	s := remoteSite{cdn: newOrigin(t, cdn)}
	for name, body := range own {
		own[name] = []byte(strings.ReplaceAll(string(body), "CDN", s.cdn.URL))
	}
	options = append(options, "remote_media "+s.cdn.URL+"/videos/")
	s.caddy = serve(t, dashboardAt("/d/"), peeredge(options...), newOrigin(t, own.ServeHTTP).proxy())
	return s
}

func (s remoteSite) post(asked wire.RemoteTicketRequest, fields ...string) reply {
	s.t.Helper()
	return send(s.t, request(s.t, http.MethodPost, s.url+"/.peeredge/remote", asJSON(s.t, asked), fields...))
}

// ask asks for a ticket with paths on the CDN.
func (s remoteSite) ask(segment string, manifests ...string) reply {
	s.t.Helper()
	asked := wire.RemoteTicketRequest{URL: s.cdn.URL + segment}
	for _, path := range manifests {
		asked.Manifests = append(asked.Manifests, s.cdn.URL+path)
	}
	return s.post(asked)
}

// remoteViewer is a member of a swarm of remote media.
type remoteViewer struct {
	*peer
	cdn string
}

func (s remoteSite) enter(segment string, manifests ...string) remoteViewer {
	s.t.Helper()
	got := s.ask(segment, manifests...)
	v := remoteViewer{connect(s.t, s.url+"/.peeredge/ws"), s.cdn.URL}
	if joined := v.join(got.ticket()); joined.Type != "joined" {
		s.t.Fatalf("the ticket for %s is refused as %s; the edge said %q", segment, joined.Reason, got.text())
	}
	return v
}

// settled returns the first answer about a path on the CDN that is not "pending".
func (v remoteViewer) settled(path string) (answer message) {
	v.t.Helper()
	eventually(v.t, "an answer about "+path, func() bool {
		answer = v.lookUp(v.cdn + path)
		return answer.Reason != string(wire.Pending)
	})
	return answer
}

// finds wants the edge to vouch for exactly these bytes.
func (v remoteViewer) finds(path string, want []byte) {
	v.t.Helper()
	answer := v.settled(path)
	equal(v.t, "the segment at "+path+" "+answer.Reason, answer.Segment, idOf(want))
}

func (v remoteViewer) misses(path string, why wire.Reason) {
	v.t.Helper()
	equal(v.t, "the miss of "+path, v.settled(path).Reason, string(why))
}

// gets returns how many GETs a path has had.
func (o *origin) gets(uri string) (n int) {
	for _, r := range o.asked(uri) {
		if r.Method == http.MethodGet {
			n++
		}
	}
	return n
}

// paths returns those of all requests.
func (o *origin) paths() (all []string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range o.requests {
		all = append(all, r.RequestURI)
	}
	return all
}

// idOf returns the id that docs/protocol.md gives a segment with these bytes.
func idOf(body []byte) string {
	var digests []byte
	for block := range slices.Chunk(body, wire.BlockBytes) {
		digest := sha256.Sum256(block)
		digests = append(digests, digest[:]...)
	}
	return wire.SegmentID(int64(len(body)), digests)
}
