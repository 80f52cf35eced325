package edge

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

// A channel is a live MPD whose version n lists segments 0 to n, of two seconds each.
type channel struct {
	start time.Time
	// location is that of its patches, less the version.
	location string
}

func newChannel(location string) channel { return channel{time.Now().Add(-2 * time.Second), location} }

func (c channel) published(n int) string {
	return c.start.Add(time.Duration(2*n) * time.Second).UTC().Format(time.RFC3339)
}

func (c channel) mpd(n int) []byte {
	return fmt.Appendf(nil, `<MPD id="m" type="dynamic" minimumUpdatePeriod="PT2S" availabilityStartTime=%q publishTime=%q>
<PatchLocation>%s%d</PatchLocation><Period id="0"><AdaptationSet><SegmentTemplate media="$Number$.m4s" startNumber="0">
<SegmentTimeline><S d="2" r="%d"/></SegmentTimeline></SegmentTemplate><Representation id="v"/></AdaptationSet></Period></MPD>`,
		c.published(0), c.published(n), c.location, n, n)
}

func (c channel) patch(from, to int, more ...string) []byte {
	return fmt.Appendf(nil, `<Patch mpdId="m" originalPublishTime=%q publishTime=%q><replace sel="/MPD/@publishTime">%s</replace>
<replace sel="/MPD/PatchLocation"><PatchLocation>%s%d</PatchLocation></replace>
<add sel="/MPD/Period/AdaptationSet/SegmentTemplate/SegmentTimeline"><S d="2" r="%d"/></add>%s</Patch>`,
		c.published(from), c.published(to), c.published(to), c.location, to, to-from-1, strings.Join(more, ""))
}

// pass has a viewer get body from target, byte for byte.
func (s *site) pass(target string, body []byte, header ...string) {
	s.Helper()
	s.serve(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".m4s") {
			file(segmentAt(r.URL.Path))(w, r)
		} else {
			file(body, header...)(w, r)
		}
	})
	s.get(target).ok(body)
}

func (s *site) wantTicket(target string, want bool) {
	s.Helper()
	if got := s.get(target).ok(segmentAt(target)).header.Get(wire.TicketHeader) != ""; got != want {
		s.Fatalf("%s: ticket %t, want %t", target, got, want)
	}
}

func TestSegmentsThatOnlyPatchesAddShareOneSwarm(t *testing.T) {
	for _, path := range []string{"/live/i.mpp", "/patch/live", "/live/i.mpd"} {
		for _, kind := range []string{"application/dash-patch+xml", "text/xml", "application/octet-stream"} {
			withSwarm(t, false, 0, func(s *site) {
				c := newChannel(path + "?after=")
				s.pass("/live/i.mpd", c.mpd(0))
				s.wantTicket("/live/0.m4s", true)
				s.wantTicket("/live/1.m4s", false)
				g := s.grant()
				for n := 1; n < 30; n++ {
					time.Sleep(2 * time.Second)
					for range 2 {
						s.pass(fmt.Sprint(c.location, n-1, "&CMCD=x"), c.patch(n-1, n), "Content-Type: "+kind)
					}
					s.wantTicket(fmt.Sprintf("/live/%d.m4s", n), true)
					s.wantDescribed(g, true, fmt.Sprintf("/live/%d.m4s", n))
				}
				s.get("/live/0.m4s").says("hit") // no patch was taken for a restart
				if s.logs.Len() > 0 {
					t.Errorf("%s as %s: logged %v", path, kind, s.logs.All())
				}
			})
		}
	}
}

func TestViewersMayHoldDifferentVersionsOfAnMPD(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		c := newChannel("/live/p?after=")
		s.pass("/live/i.mpd", c.mpd(0))
		time.Sleep(2 * time.Second)
		s.pass("/live/i.mpd", c.mpd(1))
		time.Sleep(2 * time.Second)
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(c.patch(0, 2))
		_ = w.Close()
		s.pass(c.location+"0", packed.Bytes(), "Content-Encoding: gzip")
		s.wantTicket("/live/2.m4s", true)
		time.Sleep(2 * time.Second)
		s.pass(c.location+"1", c.patch(1, 3))
		s.wantTicket("/live/3.m4s", true)
	})
}

func TestAPatchIsNeverGivenToAnotherViewer(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		c := newChannel("/live/p?after=")
		s.pass("/live/i.mpd", c.mpd(0))
		for to := 1; to < 4; to++ {
			s.pass(c.location+"0", c.patch(0, to), "Cache-Control: max-age=60")
		}
	})
}

func TestAPatchSpeaksOnlyForAnMPDThatOffersIt(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		c, upload := newChannel("/patch/live?after="), newChannel("/up/p?after=")
		s.pass("/live/i.mpd", c.mpd(0))
		for _, target := range []string{upload.location + "0", "/live/p", "/patch/live?after=0&of=up"} {
			s.pass(target, c.patch(0, 1))
			s.wantTicket("/live/1.m4s", false)
		}

		// A patch has no more say outside its MPD's folder than that MPD.
		s.pass("/up/i.mpd", upload.mpd(0))
		s.pass(upload.location+"0", upload.patch(0, 1, `<add sel="/MPD"><BaseURL>/live/</BaseURL></add>`))
		find := func(name string) (playlist string, outside bool) {
			l, _ := s.cache.Catalog.Find(s.cache.Catalog.Spaces()[0], name+"?", 0, time.Now())
			return l.Playlist, l.Outside
		}
		if playlist, _ := find("/live/0.m4s"); playlist != "/live/i.mpd?" {
			t.Errorf("the channel's segment went to %q", playlist)
		}
		if playlist, outside := find("/live/1.m4s"); playlist != "/up/i.mpd?" || !outside {
			t.Errorf("the upload's listing is by %q, outside %t", playlist, outside)
		}
	})
}

func TestMPDsThatOfferAnothersPatchDoNotCrowdItOut(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		c := newChannel("/live/p?after=")
		for i := range 20 {
			if i == 10 {
				s.pass("/live/i.mpd", c.mpd(0))
			}
			s.pass(fmt.Sprintf("/up/%d/i.mpd", i), c.mpd(0))
		}
		s.pass(c.location+"0", c.patch(0, 1))
		s.wantTicket("/live/1.m4s", true)
	})
}

func TestABrokenPatchReachesItsViewerAndTheLog(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		c := newChannel("/live/p?after=")
		s.pass("/live/i.mpd", c.mpd(0))
		s.pass(c.location+"0", c.patch(0, 1, `<remove sel="//secret"/>`))
		s.wantTicket("/live/0.m4s", true)
		if logged := fmt.Sprint(s.logs.All()[0].ContextMap()); !strings.Contains(logged, "malformed") || strings.Contains(logged, "secret") {
			t.Errorf("logged %s", logged)
		}
	})
}

func TestPatchesCountAgainOnceARestartedEdgeIsShownTheMPD(t *testing.T) {
	withSwarm(t, false, 0, func(s *site) {
		s.edge.Swarm.Path = "/.peeredge/"
		c := newChannel("/live/p?after=")
		s.pass("/live/i.mpd", c.mpd(0))
		s.restart()
		time.Sleep(2 * time.Second)
		s.pass(c.location+"0", c.patch(0, 1))
		s.get(c.location+"0").has(wire.TrackerHeader, "") // the script would take it for a manifest, and forget the MPD
		s.get("/live/1.m4s").has(wire.MissingHeader, wire.MissingManifest)

		s.pass("/live/i.mpd", c.mpd(1))
		s.wantTicket("/live/1.m4s", true)
		time.Sleep(2 * time.Second)
		s.pass(c.location+"1", c.patch(1, 2))
		s.wantTicket("/live/2.m4s", true)
	})
}
