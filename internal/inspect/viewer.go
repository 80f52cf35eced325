package inspect

import (
	"context"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// browserHeader is what a player's request from a page at origin carries. Some origins
// answer a browser otherwise than a tool.
func browserHeader(origin string) http.Header {
	return http.Header{
		"User-Agent":      {"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36 peeredge-inspect"},
		"Accept":          {"*/*"},
		"Accept-Language": {"en"},
		"Referer":         {origin + "/"},
		"Sec-Fetch-Dest":  {"empty"},
		"Sec-Fetch-Mode":  {"cors"},
		"Sec-Fetch-Site":  {"same-origin"},
	}
}

func newJar() http.CookieJar {
	jar, _ := cookiejar.New(nil) // it never fails
	return jar
}

// anotherViewer returns a source with the user's headers, and none of the cookies that the origin has set.
func (s *source) anotherViewer() *source {
	other, client := *s, *s.client
	other.client, client.Jar = &client, newJar()
	return &other
}

// asStranger returns the reply that the edge would go by. It shares what a request without
// the viewer's cookies is given, if the origin answers one alike.
func (s *source) asStranger(ctx context.Context, location *url.URL, part manifest.Range, own reply) reply {
	if own.response == nil || len(s.client.Jar.Cookies(location)) == 0 || own.fromEdge() {
		return own
	}
	theirs, err := s.anotherViewer().read(ctx, location, part, firstBytes)
	if err != nil || theirs.refusal() != nil || theirs.response.ContentLength != own.response.ContentLength {
		return own
	}
	own.response = theirs.response
	return own
}

func (r reply) fromEdge() bool {
	return r.response != nil && strings.Contains(r.cacheStatus(), "peeredge")
}

func (r reply) cacheStatus() string {
	return strings.Join(r.response.Header.Values("Cache-Status"), ",")
}

// splitsViewers opens the stream once more, and reports whether a second viewer would have
// a copy of its own of the segment. The segment is in the rendition at index of the root manifest.
func (s *source) splitsViewers(ctx context.Context, index int, segment manifest.Item) bool {
	other := s.anotherViewer()
	first, err := url.Parse(s.target)
	if err != nil || !httpcache.IsWeb(first) {
		return false
	}
	base := s.base
	if base == s.location {
		base = nil
	}
	d, err := other.document(ctx, first, base, nil)
	if err != nil || index >= len(d.Renditions) {
		return false
	}
	rendition := d.Renditions[index]
	if rendition.Playlist != "" {
		location, address := other.locate(rendition.Playlist)
		if location == nil {
			return false
		}
		if d, err = other.document(ctx, location, address, d.Variables); err != nil || len(d.Renditions) == 0 {
			return false
		}
		rendition = d.Renditions[0]
	}
	theirs, found := sameSegment(d.Live, rendition, segment)
	location, _ := other.locate(theirs.URL)
	if !found || theirs.URL == segment.URL || location == nil {
		return false
	}
	// An edge may have been told to ignore the difference.
	got, err := other.read(ctx, location, theirs.Range, firstBytes)
	return err == nil && (!got.fromEdge() || strings.Contains(got.cacheStatus(), "fwd=miss"))
}

func sameSegment(live bool, r *manifest.Rendition, like manifest.Item) (manifest.Item, bool) {
	for _, item := range r.Segments {
		if item.Sequence == like.Sequence {
			return item, true
		}
	}
	item, found := sample(live, r, time.Now())
	return item, found && item.Sequence == like.Sequence
}
