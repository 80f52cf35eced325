package e2e

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/peeredge/peeredge/internal/redistest"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	remotePlaylist = "/videos/film/index.m3u8"
	remoteFolder   = "/videos/film/"
)

func remoteMPD(base string) []byte {
	return []byte(`<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT8S">` + base + `<Period><AdaptationSet>
<Representation id="v" bandwidth="400000"><SegmentTemplate media="seg$Number$.ts" startNumber="0" duration="2"/></Representation>
</AdaptationSet></Period></MPD>`)
}

func TestRemoteMediaIsFetchedOnceAndOnlyForViewersWithCompany(t *testing.T) {
	t.Parallel()
	at := "CDN" + remoteFolder
	for _, manifest := range []string{remotePlaylist, remoteFolder + "index.mpd", "/own.m3u8", "/own.mpd"} {
		t.Run(manifest, func(t *testing.T) {
			t.Parallel()
			f := film("", "/videos/film")
			f[remoteFolder+"index.mpd"] = remoteMPD("")
			s := openRemoteSite(t, f.ServeHTTP, files{
				"/own.m3u8": playlist(at+segment(0), at+segment(1), at+segment(2), at+segment(3)), "/own.mpd": remoteMPD("<BaseURL>" + at + "</BaseURL>"),
			})
			named, copied := []string{manifest}, len(f[manifest])
			if copied == 0 {
				named = nil
				equal(t, "a ticket before any manifest lists the segment", s.ask(remoteFolder+segment(0)).ticket(), "")
				equal(t, "what the edge lacks", s.ask(remoteFolder+segment(0)).Header.Get(wire.MissingHeader), wire.MissingManifest)
				exchange(t, s.url+manifest, "").status(http.StatusNoContent) // as the script does after a restart
			}
			var crowd sync.WaitGroup
			for range 8 {
				crowd.Go(func() { equal(t, "has a ticket", s.ask(remoteFolder+segment(0), named...).ticket() != "", true) })
			}
			crowd.Wait()

			viewers := []remoteViewer{s.enter(remoteFolder+segment(0), named...)}
			for i := range filmSegments {
				viewers[0].misses(remoteFolder+segment(i), wire.Alone)
			}
			viewers = append(viewers, s.enter(remoteFolder+segment(0), named...), s.enter(remoteFolder+segment(1), named...))
			for i := range filmSegments {
				path := remoteFolder + segment(i)
				equal(t, "GETs for a lone viewer", s.cdn.gets(path), 0)
				for _, v := range viewers {
					v.lookUp(s.cdn.URL + path)
				}
				for _, v := range viewers {
					v.finds(path, f[path])
				}
				equal(t, "GETs of "+path, s.cdn.gets(path), 1)
			}
			equal(t, "GETs of the manifest", s.cdn.gets(manifest), len(named))
			equal(t, "the same path at the edge's own host", viewers[0].lookUp(remoteFolder+segment(0)).Reason, string(wire.Unknown))
			equal(t, "the same path at another CDN", viewers[0].lookUp("http://other.test"+remoteFolder+segment(0)).Reason, string(wire.Unknown))

			viewers[0].say(`{"type":"fetched","bytes":%d}`, 2*segmentBytes)
			r := s.awaitReport(func(r stats.Report) bool {
				return r.Total.CDNBytes == 2*segmentBytes && r.Total.CDNCopyBytes == int64(filmSegments*segmentBytes+copied)
			})
			equal(t, "the copy counts as sent", r.Total.OverheadBytes >= r.Total.CDNCopyBytes, true)
			equal(t, "played", r.Total.PlayedBytes, 2*segmentBytes)
			equal(t, "the stream's bytes", r.Streams[0].CDNBytes, 2*segmentBytes)
			contains(t, r.Streams[0].Name, manifest)
		})
	}
}

func TestRemoteMediaStaysWithinItsPrefixes(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film", "/private")
	other := newOrigin(t, f.ServeHTTP)
	outside := []string{
		"/private/seg0.ts", "/videos/../private/seg0.ts", "/videos/%2e%2e/private/seg0.ts", "/videos/..%2fprivate/seg0.ts",
		"/videos/%252e%252e/private/seg0.ts", "/videos/..%5cprivate/seg0.ts", "/videos-private/seg0.ts",
	}
	f[remotePlaylist] = playlist(append([]string{"seg0.ts", "seg1.ts", "seg2.ts", "seg3.ts", other.URL + remoteFolder + "seg0.ts"}, outside...)...)
	moved := map[string]string{
		remoteFolder + "seg1.ts": "/private/seg1.ts", remoteFolder + "seg2.ts": other.URL + remoteFolder + "seg2.ts",
		remoteFolder + "seg3.ts": "seg0.ts", "/videos/moved.m3u8": "/private/index.m3u8",
	}
	s := openRemoteSite(t, func(w http.ResponseWriter, r *http.Request) {
		if to := moved[r.URL.Path]; to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		} else {
			f.ServeHTTP(w, r)
		}
	}, nil)
	s.enter(remoteFolder+"seg0.ts", remotePlaylist)
	v := s.enter(remoteFolder + "seg0.ts")
	for _, path := range outside {
		contains(t, s.ask(path, remotePlaylist).status(http.StatusForbidden).text(), "remote_media")
		equal(t, "a ticket by a manifest outside", s.ask("/videos/none.ts", strings.Replace(path, "seg0.ts", "index.m3u8", 1)).ticket(), "")
		v.misses(path, wire.Unknown)
		v.misses(remoteFolder+".."+strings.TrimPrefix(path, "/videos"), wire.Unknown)
	}
	s.post(wire.RemoteTicketRequest{URL: other.URL + remoteFolder + "seg0.ts"}).status(http.StatusForbidden)
	equal(t, "a ticket by a manifest that redirects", s.ask("/videos/none.ts", "/videos/moved.m3u8").ticket(), "")
	for _, name := range []string{"seg1.ts", "seg2.ts"} {
		equal(t, "a ticket for what redirects", s.ask(remoteFolder+name).ticket(), "")
		v.misses(remoteFolder+name, wire.Unknown)
		equal(t, "GETs of "+name, s.cdn.gets(remoteFolder+name), 1)
	}
	v.finds(remoteFolder+"seg3.ts", f[remoteFolder+"seg0.ts"])

	equal(t, "requests to another host", len(other.paths()), 0)
	lacks(t, strings.Join(s.cdn.paths(), " "), "private")
	contains(t, asJSON(t, s.report().Advice), "remote-media", "redirects out of the listed prefixes")
}

func TestViewersCannotMakeTheEdgeFetchWithoutBound(t *testing.T) {
	t.Parallel()
	const many = 600
	var names []string
	for i := range many {
		names = append(names, segment(i))
	}
	s := openRemoteSite(t, func(w http.ResponseWriter, r *http.Request) {
		files{r.URL.Path: noise(r.URL.Path, 200), remotePlaylist: playlist(names...)}.ServeHTTP(w, r)
	}, nil, block("limits", "message_rate 100000"))
	s.enter(remoteFolder+"seg0.ts", remotePlaylist)
	v := s.enter(remoteFolder + "seg0.ts")

	before := len(s.cdn.paths())
	for i := range 50 {
		v.misses(fmt.Sprintf("%sother%d.ts", remoteFolder, i), wire.Unknown)
		v.misses(fmt.Sprintf("%sseg1.ts?fresh=%d", remoteFolder, i), wire.Unknown)
		equal(t, "a ticket for what is not listed", s.ask(fmt.Sprintf("%sother%d.ts", remoteFolder, i), remotePlaylist).ticket(), "")
	}
	equal(t, "requests for what no manifest lists", len(s.cdn.paths()), before)

	// Each budget is a burst and a rate, which these loops outrun.
	refusedAfter := func(what string, refused func(i int) bool) int {
		for i := range many {
			if refused(i) {
				return i
			}
		}
		t.Fatalf("%s were never refused", what)
		return 0
	}
	last := refusedAfter("lookups", func(i int) bool { return v.lookUp(s.cdn.URL+remoteFolder+segment(i)).Reason == string(wire.Unknown) })
	equal(t, "GETs of the refused segment", s.cdn.gets(remoteFolder+segment(last)), 0)
	last = refusedAfter("manifests", func(i int) bool {
		return s.ask("/videos/none.ts", fmt.Sprintf("/videos/%d.m3u8", i)).StatusCode == http.StatusTooManyRequests
	})
	s.cdn.wantAsked(fmt.Sprintf("/videos/%d.m3u8", last), 0)
	refusedAfter("approvals", func(i int) bool { return s.ask(remoteFolder+segment(i)).StatusCode == http.StatusTooManyRequests })
}

func TestTheCDNApprovesEachViewersSignedURL(t *testing.T) {
	t.Parallel()
	for name, refusesHead := range map[string]bool{"by HEAD": false, "by one byte where the signature covers the method": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := film("", "/videos/film")
			s := openRemoteSite(t, func(w http.ResponseWriter, r *http.Request) {
				equal(t, "credentials at the CDN", r.Header.Get("Cookie")+r.Header.Get("Authorization"), "")
				wrongMethod := refusesHead && r.Method == http.MethodHead
				if !strings.HasPrefix(r.URL.Query().Get("token"), "good") || wrongMethod {
					http.Error(w, "the CDN's own words", http.StatusForbidden)
					return
				}
				f.ServeHTTP(w, r)
			}, nil, "origin_auth token")
			first := remoteFolder + "seg0.ts"
			equal(t, "a ticket by a forged manifest URL", s.ask(first+"?token=good-a", remotePlaylist+"?token=forged").ticket(), "")
			a := s.enter(first+"?token=good-a", remotePlaylist+"?token=good-a")
			b := s.enter(first+"?token=good-b", remotePlaylist+"?token=good-b")
			equal(t, "the second viewer's own URL was asked for", len(s.cdn.asked(first+"?token=good-b")) > 0, true)
			s.cdn.wantAsked(remotePlaylist+"?token=good-b", 0)
			a.finds(first+"?token=good-a", f[first])

			// The edge now holds the segment, and has just approved it for others.
			for _, query := range []string{"?token=forged", "?token=", ""} {
				got := s.post(wire.RemoteTicketRequest{URL: s.cdn.URL + first + query}, "Cookie: session=1", "Authorization: Bearer 1")
				equal(t, "the ticket for "+query, got.ticket(), "")
				contains(t, got.text(), "did not approve")
				lacks(t, got.text(), "own words")
			}
			// One viewer's expired token keeps no other from the next segments.
			a.misses(remoteFolder+"seg1.ts?token=expired", wire.Unknown)
			for _, v := range []remoteViewer{b, a} {
				v.finds(remoteFolder+"seg2.ts?token=good-b", f[remoteFolder+"seg2.ts"])
			}
			equal(t, "GETs of one segment", s.cdn.gets(remoteFolder+"seg2.ts"), 1)
			lacks(t, s.log.String()+asJSON(t, s.report()), "good-a", "good-b")
		})
	}
}

func TestWithAuthorizeEachARemoteTicketCoversOneSegment(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film")
	s := openRemoteSite(t, f.ServeHTTP, nil, block("peers", "authorize_each"))
	s.enter(remoteFolder+"seg0.ts", remotePlaylist)
	v := s.enter(remoteFolder + "seg0.ts")
	v.finds(remoteFolder+"seg0.ts", f[remoteFolder+"seg0.ts"])
	v.misses(remoteFolder+"seg1.ts", wire.Unknown)
}

func TestRemoteMediaThatIsPrivateOrForOtherPagesHasNoTicket(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film", "/videos/private")
	s := openRemoteSite(t, func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Access-Control-Allow-Origin", "https://www.example"); r.URL.Path == "/videos/private/seg0.ts" {
			w.Header().Set("Cache-Control", "private")
		}
		f.ServeHTTP(w, r)
	}, nil)
	contains(t, s.ask("/videos/private/seg0.ts", "/videos/private/index.m3u8").text(), "may not be shared")
	contains(t, asJSON(t, s.report().Advice), "remote-media", "Cache-Control: public")

	asked := wire.RemoteTicketRequest{URL: s.cdn.URL + remoteFolder + "seg0.ts", Manifests: []string{s.cdn.URL + remotePlaylist}}
	s.post(asked, "Origin: https://www.example").status(http.StatusNoContent)
	for _, page := range []string{"https://other.example", "null"} {
		contains(t, s.post(asked, "Origin: "+page).text(), "CORS")
	}
	asked.Size = segmentBytes + 1
	contains(t, s.post(asked).text(), "different bytes")
}

func TestLookupsMakeTheEdgeFollowALiveManifestOnTheCDN(t *testing.T) {
	t.Parallel()
	var newest atomic.Int64
	newest.Store(2)
	s := openRemoteSite(t, func(w http.ResponseWriter, r *http.Request) {
		n := int(newest.Load())
		live := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:%d\n", n-2)
		for i := n - 2; i <= n; i++ {
			live = fmt.Appendf(live, "#EXTINF:1,\n%s\n", segment(i))
		}
		files{r.URL.Path: noise(r.URL.Path, 200), remotePlaylist: live}.ServeHTTP(w, r)
	}, nil)
	v := s.enter(remoteFolder+"seg2.ts", remotePlaylist)
	newest.Add(1)
	v.misses(remoteFolder+"seg3.ts", wire.Alone)
	equal(t, "reads for a lone viewer", s.cdn.gets(remotePlaylist), 1)

	other := s.enter(remoteFolder+"seg3.ts", remotePlaylist)
	for range 2 {
		path := remoteFolder + segment(int(newest.Add(1)))
		v.finds(path, noise(path, 200))
		other.finds(path, noise(path, 200))
	}
	equal(t, "reads for three new segments", s.cdn.gets(remotePlaylist), 4)
	v.misses(remoteFolder+"seg99.ts", wire.Unknown)
	v.misses(remoteFolder+"seg99.ts", wire.Unknown)
	equal(t, "reads for a name that never comes", s.cdn.gets(remotePlaylist), 5)
}

func TestRemoteMediaIsConfiguredInEachWayAndEndsWithAReload(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film")
	s := openRemoteSite(t, f.ServeHTTP, nil, "remote_media https://CDN.example:443/a")
	listed := `["https://cdn.example/a/","` + s.cdn.URL + `/videos/"]`
	contains(t, get(t, s.url+"/.peeredge/remote").text(), listed)
	contains(t, s.succeed("adapt", "--config", s.config), `"remote_media":["https://CDN.example:443/a","`+s.cdn.URL+`/videos/"]`)
	contains(t, s.succeed("peeredge", "proxy", "--root", s.dir, "--remote-media", "https://cdn.example/a,b/", "--print"), `remote_media "https://cdn.example/a,b/"`)
	send(t, request(t, http.MethodPost, s.url+"/.peeredge/remote", "{")).status(http.StatusBadRequest)

	s.enter(remoteFolder+"seg0.ts", remotePlaylist)
	v := s.enter(remoteFolder + "seg0.ts")
	s.write(s.site(peeredge("remote_media " + s.cdn.URL + "/videos/other/")))
	s.reload()
	s.ask(remoteFolder + "seg0.ts").status(http.StatusForbidden)
	v.misses(remoteFolder+"seg1.ts", wire.Unknown)
	s.cdn.wantAsked(remoteFolder+"seg1.ts", 0)

	for options, cure := range map[string]string{
		"remote_media": "URLs", "remote_media cdn.example/videos/": "http or https", "remote_media https://cdn.example/\npeers off": "peers off",
	} {
		s.write(s.site(peeredge(options)))
		contains(t, s.fail("validate", "--config", s.config), "remote_media", cure)
	}
}

func TestARemoteCDNIsAskedOverHTTPSOnlyWithATrustedCertificate(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film")
	cdn := httptest.NewUnstartedServer(f)
	cdn.EnableHTTP2, cdn.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	cdn.StartTLS()
	defer cdn.Close()
	s := remoteSite{newCaddy(t), &origin{Server: cdn}}
	s.write(s.site(dashboardAt("/d/"), peeredge("remote_media "+cdn.URL+"/videos/")))
	s.start()
	equal(t, "a ticket from a CDN that is not trusted", s.ask(remoteFolder+"seg0.ts", remotePlaylist).ticket(), "")
	contains(t, asJSON(t, s.report().Advice), "trusts its certificate")

	s.kill()
	roots := filepath.Join(s.dir, "roots.pem")
	check(t, os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cdn.Certificate().Raw}), 0o600))
	s.env = []string{"SSL_CERT_FILE=" + roots}
	s.start()
	s.enter(remoteFolder+"seg0.ts", remotePlaylist)
	s.enter(remoteFolder+"seg0.ts").finds(remoteFolder+"seg1.ts", f[remoteFolder+"seg1.ts"])
}

func TestTwoEdgesFetchARemoteSegmentOnce(t *testing.T) {
	t.Parallel()
	f := film("", "/videos/film")
	cdn, redisURL := newOrigin(t, f.ServeHTTP), redistest.Start(t).URL()
	var viewers []remoteViewer
	for range 2 {
		s := remoteSite{edgeOn(t, redisURL, newOrigin(t, http.NotFound), "remote_media "+cdn.URL+"/videos/"), cdn}
		viewers = append(viewers, s.enter(remoteFolder+"seg0.ts", remotePlaylist))
		if len(viewers) == 1 {
			viewers[0].misses(remoteFolder+"seg1.ts", wire.Alone)
		}
	}
	equal(t, "the first viewer's news", viewers[0].await("paired").Type, "paired")
	for _, v := range viewers {
		v.finds(remoteFolder+"seg1.ts", f[remoteFolder+"seg1.ts"])
	}
	equal(t, "GETs", cdn.gets(remoteFolder+"seg1.ts"), 1)
}
