//go:build slow

package e2e

import (
	"fmt"
	"net/http"
	"path"
	"regexp"
	"strings"
	"testing"
)

// countingPlaylist lists two-second segments of slightly uneven length.
func countingPlaylist(first, length int) []byte {
	text := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	for i := first; i < first+length; i++ {
		text = fmt.Appendf(text, "#EXTINF:1.%d,\n%s\n", 950+i*i%47, segment(i))
	}
	return text
}

func TestALargeLibraryAndDayLongWindowsAllShareByDefault(t *testing.T) {
	const titles, titleLength, channels, renditions, day, windowStart = 2000, 1800, 10, 4, 43_200, 100_000
	title, window := append(countingPlaylist(0, titleLength), "#EXT-X-ENDLIST\n"...), countingPlaylist(windowStart, day)
	c := proxy(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := title
		switch {
		case path.Ext(r.URL.Path) == ".ts":
			body = noise(r.URL.Path, 1000)
		case strings.HasPrefix(r.URL.Path, "/live/"):
			body = window
		}
		files{r.URL.Path: body}.ServeHTTP(w, r)
	}))

	type rendition struct {
		folder, ticket string
		first, last    int
	}
	var all []*rendition
	for i := range channels * renditions {
		all = append(all, &rendition{folder: fmt.Sprintf("/live/%d/%d/", i/renditions, i%renditions), first: windowStart, last: windowStart + day - 1})
	}
	for i := range titles {
		all = append(all, &rendition{folder: fmt.Sprintf("/films/%d/", i), last: titleLength - 1})
	}
	for _, r := range all {
		get(t, c.url+r.folder+"index.m3u8").status(http.StatusOK)
	}
	// Only now are segments requested, so that nothing passes on its manifest's being the newest.
	for _, r := range all {
		r.ticket = get(t, c.url+r.folder+segment(r.first)).ticket()
		// A page on another origin gets a ticket with a scope of its own.
		if r.ticket == "" || get(t, c.url+r.folder+segment(r.last), "Origin: "+c.url).ticket() == "" {
			t.Fatalf("%s has no ticket", r.folder)
		}
	}
	for _, r := range all {
		viewer := connect(t, c.url+"/.peeredge/ws")
		joined := viewer.join(r.ticket)
		var found message
		eventually(t, "an answer", func() bool {
			found = viewer.lookUp(r.folder + segment(r.last))
			return found.Reason != "pending"
		})
		if found.Type != "found" || found.Size != 1000 {
			t.Fatalf("%s: joining gave %+v, and a lookup %+v", r.folder, joined, found)
		}
		viewer.socket.CloseNow()
	}
	c.awaitMetrics("catalog_forgotten_total 0")
	t.Log(regexp.MustCompile(`(?m)^caddy_peeredge_catalog_.*`).FindAllString(c.metrics(), -1))
}
