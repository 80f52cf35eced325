package edge

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/report"
	"github.com/peeredge/peeredge/internal/inject"
	"github.com/peeredge/peeredge/internal/stats"
)

const sampleBytes = 70_000

func (s *site) report(stream string) stats.Report {
	synctest.Wait()
	return s.edge.Stats.Report(s.Context(), stats.Query{Range: stats.Hour, Stream: stream})
}

func (s *site) wantText(what string, got any, want string) {
	s.Helper()
	if text := fmt.Sprint(got); text != want {
		s.Errorf("%s: got %s, want %s", what, text, want)
	}
}

// wantAdvice checks that there is advice of one kind alone, which says all of these.
func (s *site) wantAdvice(kind stats.Kind, words ...string) {
	s.Helper()
	all := s.report("").Advice
	if len(all) != 1 || all[0].Kind != kind {
		s.Fatalf("got %+v, want advice on %s", all, kind)
	}
	for _, want := range words {
		if !strings.Contains(fmt.Sprint(all[0]), want) {
			s.Errorf("no %q in %+v", want, all[0])
		}
	}
}

func TestBytesAndRequestsAreCountedByWhereTheyCameFrom(t *testing.T) {
	run(t, options{}, func(s *site) {
		list := playlist("%d.ts", 0, 9, false)
		s.serve(slow(time.Second, stream(list)))
		s.get("/v/a.m3u8")
		first, second := s.start("/v/0.ts"), s.start("/v/0.ts")
		first()
		second()
		s.get("/v/0.ts", "Range: bytes=0-99")
		s.do(newRequest(http.MethodHead, "/v/0.ts"))
		s.serve(stream(list, "Cache-Control: private"))
		s.get("/v/1.ts")
		s.serve(answer(http.StatusNotFound, nil))
		s.get("/made/up.m3u8")

		r, counts := s.report(""), s.edge.Stats.Snapshot().Counts
		s.wantText("streams", len(r.Streams), "1")
		got := r.Streams[0]
		s.wantText("origin, cache and fetched", []int64{got.OriginBytes, got.CacheBytes, got.FetchedBytes},
			fmt.Sprint([]int{2 * sampleBytes, sampleBytes + 100, 2*sampleBytes + len(list)}))
		s.wantText("hits to bypasses", counts[stats.Hits:stats.Bypasses+1], "[2 0 2 1 2]")
		if got.OverheadBytes < int64(len(list))+6*report.AddedHeaderBytes || !strings.HasSuffix(got.Name, "/v/a.m3u8") {
			s.Errorf("got %+v", got)
		}
	})
}

func TestWhatIsNotMediaIsNotCounted(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file([]byte("export const a = 1;\n"), "Content-Type: text/typescript"))
		s.get("/a.json")
		s.get("/a.ts")
		s.wantText("traffic", s.report("").Total, fmt.Sprint(stats.Traffic{}))
	})
}

func TestAFileInSlicesIsCountedOnce(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(media("film", 3*cachekey.SliceBytes), `Etag: "v1"`))
		for range 2 {
			for i := range 3 {
				s.get("/film.mp4", fmt.Sprintf("Range: bytes=%d-%d", i*cachekey.SliceBytes, (i+1)*cachekey.SliceBytes-1))
			}
		}
		total := s.report("").Total
		s.wantText("fetched and hit ratio", fmt.Sprint(total.FetchedBytes, total.ByteHitRatio), fmt.Sprint(3*cachekey.SliceBytes, 0.5))
	})
}

func TestASegmentThatBreaksOffIsNotPlayed(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(stream(playlist("%d.ts", 0, 9, false)))
		s.get("/v/a.m3u8")
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", fmt.Sprint(sampleBytes))
			w.Write(segmentAt(r.URL.Path)[:5000])
			time.Sleep(time.Second)
			panic(http.ErrAbortHandler)
		})
		s.get("/v/0.ts")
		total := s.report("").Total
		s.wantText("sent and played", fmt.Sprint(total.OriginBytes, total.PlayedBytes), "5000 0")
	})
}

func TestPrefetchAndHoldingsAreToldForEachStream(t *testing.T) {
	run(t, options{Config: Config{Prefetch: true}}, func(s *site) {
		s.serve(stream(playlist("hd/part%d.ts", 0, 4, false)))
		s.get("/v/a.m3u8")
		synctest.Wait()
		s.get("/v/hd/part0.ts")
		time.Sleep(3 * time.Minute)
		got := s.report(s.report("").Streams[0].Name).Streams[0]
		s.wantText("used and wasted", fmt.Sprint(got.PrefetchUsedBytes, got.PrefetchWastedBytes, got.ByteHitRatio), "70000 70000 0")
		s.wantText("holdings", fmt.Sprint(got.Renditions[0].Name, got.Renditions[0].Segments), "hd/part*.ts[{0 0 1 0} {1 4 1 0} {2 8 0 0} {3 12 0 0}]")
	})
}

func TestALongTemplateIsPicturedByASample(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file([]byte(`<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT1920S"><Period>
			<AdaptationSet mimeType="video/mp4"><SegmentTemplate media="$Number$.m4s" duration="2" startNumber="0"/>
			<Representation id="v" bandwidth="1"/></AdaptationSet></Period></MPD>`)))
		s.get("/v/a.mpd")
		s.serve(stream(nil))
		s.get("/v/950.m4s")
		r := s.report(s.report("").Streams[0].Name).Streams[0].Renditions[0]
		s.wantText("picture", fmt.Sprint(r.Listed, len(r.Segments), r.Segments[94:]), "960 96 [{940 1880 0 0} {950 1900 1 0}]")
	})
}

func TestATokenThatSplitsTheCacheIsNamedAndNeverShown(t *testing.T) {
	for format, cure := range map[string]string{
		"/v/%s?sig=TOKEN":       "Set `ignore_query sig` if Caddy checks it or nothing does, `origin_auth sig` if the origin does.",
		"/v/%s?x7Kq92bdTOKEN=1": "Caddy's log has the parameters' names",
		"/for/TOKEN/v/%s":       "Set `ignore_path ^/for/[^/]+` if that folder is a session",
		"/x7Kq92bd/TOKEN/v/%s":  "Caddy's log has the pattern",
	} {
		run(t, options{}, func(s *site) {
			s.serve(file(media("same", sampleBytes)))
			for _, token := range []string{"annabel", "roberta", "cecilia"} {
				s.get(strings.Replace(fmt.Sprintf(format, "0.ts"), "TOKEN", token, 1))
			}
			s.wantAdvice(stats.SplitCache, cure)
			if text, _ := json.Marshal(s.report("")); regexp.MustCompile("annabel|roberta|cecilia|x7Kq92bd").Match(text) {
				s.Errorf("a token is shown: %+v", s.report("").Streams)
			}
		})
	}
}

func TestATokenBelowTheManifestIsNotShownInARenditionsName(t *testing.T) {
	run(t, options{}, func(s *site) {
		for _, token := range []string{"annabel", "roberta", "cecilia"} {
			s.serve(file(playlist(token+"/%d.ts", 0, 2, false)))
			s.get("/v/a.m3u8?for=" + token)
			s.serve(file(media("same", sampleBytes)))
			s.get("/v/" + token + "/0.ts")
		}
		s.wantText("name", s.report(s.report("").Streams[0].Name).Streams[0].Renditions[0].Name, "…/*.ts")
	})
}

func TestPrivateMediaIsAdvisedOnByItsCause(t *testing.T) {
	for header, cure := range map[string]string{
		"Cache-Control: private":  "header_down -Cache-Control",
		"Cache-Control: no-store": "marked `no-store`",
		"":                        "origin_auth",
	} {
		run(t, options{}, func(s *site) {
			s.serve(func(w http.ResponseWriter, r *http.Request) {
				if header == "" && r.Header["Cookie"] == nil {
					w.WriteHeader(http.StatusForbidden)
					return
				}
				stream(playlist("%d.ts", 0, 9, false), header)(w, r)
			})
			s.get("/v/a.m3u8", "Cookie: a=b")
			s.wantText("advice on a manifest", s.report("").Advice, "[]")
			s.get("/v/0.ts", "Cookie: a=b")
			s.wantAdvice(stats.PrivateMedia, cure, "/v/a.m3u8")
		})
	}
}

func TestTheScriptOnAnInsecurePageIsAdvisedOn(t *testing.T) {
	run(t, options{}, func(s *site) {
		const browser = "User-Agent: Mozilla/5.0"
		ask := func(header ...string) { s.edge.NoticeScript(newRequest(http.MethodGet, "/client.js", header...)) }
		ask("Referer: https://video.test/")
		ask("Referer: http://localhost:8080/")
		ask("Referer: http://[::1]/")
		ask(browser, "Sec-Fetch-Dest: script")
		ask(browser, "X-Forwarded-Proto: https")
		ask("User-Agent: curl/8")
		s.wantText("advice", s.report("").Advice, "[]")
		ask("Referer: http://192.0.2.7/watch")
		ask(browser)
		s.wantAdvice(stats.NoHTTPS, "2 requests", "over HTTPS")
	})
}

func TestAPolicyThatBlocksTheScriptIsAdvisedOn(t *testing.T) {
	const csp = "Content-Security-Policy: "
	for _, tc := range []struct{ header, head, cure string }{
		{csp + "script-src https://cdn.test", "", "Add `'self'` to the policy's `script-src`"},
		{csp + "default-src 'self' 'strict-dynamic'", "", "Add `'nonce-<random>'` to the policy's `default-src`"},
		{csp + "connect-src https://api.test", "", "Add `'self'` to the policy's `connect-src`"},
		{csp + "sandbox", "", "Take `sandbox` out"},
		{"", `<meta http-equiv="Content-Security-Policy" content="script-src 'none'">`, "`script-src`"},
		{csp + "default-src 'self'; script-src 'nonce-a'", "", ""},
		{"Content-Security-Policy-Report-Only: default-src 'none'", "", ""},
	} {
		run(t, options{Config: Config{Injector: inject.New("/client.js")}}, func(s *site) {
			s.serve(file([]byte("<!doctype html><html><head>"+tc.head+"</head><body></body></html>"), "Content-Type: text/html", tc.header))
			s.get("/watch?user=ann", "Accept: text/html")
			if tc.cure == "" {
				s.wantText(tc.header, s.report("").Advice, "[]")
			} else {
				s.wantAdvice(stats.BlockedScript, tc.cure, "1 page view ", "/watch]")
			}
		})
	}
}

func TestTitlesWithOneInitSegmentAndIntroAreNoToken(t *testing.T) {
	run(t, options{}, func(s *site) {
		for _, title := range []string{"/vod/sintel", "/vod/bigbuck", "/vod/elephants"} {
			s.serve(file(media("init", 800)))
			s.get(title + "/init.mp4")
			s.serve(file(playlist("%d.ts", 0, 20, false)))
			s.get(title + "/a.m3u8")
			s.serve(file(media("intro", sampleBytes)))
			s.get(title + "/0.ts")
		}
		s.wantText("advice", s.report("").Advice, "[]")
		if text, _ := json.Marshal(s.report("")); !regexp.MustCompile("/vod/sintel/a.m3u8").Match(text) {
			s.Errorf("the titles are merged: %+v", s.report("").Streams)
		}

		// A minute in, the same bytes are the same title.
		s.serve(file(media("later", sampleBytes)))
		for _, title := range []string{"/vod/sintel", "/vod/bigbuck", "/vod/elephants"} {
			s.get(title + "/16.ts")
		}
		s.wantAdvice(stats.SplitCache, "ignore_path ^/vod/[^/]+")
	})
}

func TestAPagesTokenIsNotShownInAdvice(t *testing.T) {
	config := Config{Injector: inject.New("/client.js"), IgnorePath: []*regexp.Regexp{regexp.MustCompile(`/for/[^/]+`)}}
	run(t, options{Config: config}, func(s *site) {
		s.serve(file([]byte("<!doctype html><html><head></head></html>"), "Content-Type: text/html", "Content-Security-Policy: sandbox"))
		s.get("/v/for/annabel/watch", "Accept: text/html")
		s.wantAdvice(stats.BlockedScript, "/v…/watch]")
	})
}
