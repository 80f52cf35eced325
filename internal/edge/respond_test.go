package edge

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

const modified = "Last-Modified: Fri, 31 Dec 1999 00:00:00 GMT"

func TestAHitCostsTheOriginNothingAndTellsItsAge(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(segment, "Cache-Control: max-age=100", "Age: 10", "X-Kept: 1", "Connection: X-Hop", "X-Hop: 1"))
		s.get("/a.ts").ok(segment).says("fwd=miss").says("stored")
		time.Sleep(5 * time.Second)
		s.get("/a.ts").ok(segment).says("hit").has("Age", "15").has("X-Kept", "1").has("X-Hop", "").has("Content-Length", "100000")
		s.do(newRequest(http.MethodHead, "/a.ts")).ok(nil).says("hit").has("Content-Length", "100000")
		s.wantFetches(1)
	})
}

func TestRangesAndConditionsAreAnsweredFromTheStore(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(segment, `Etag: "v1"`, modified))
		s.get("/a.ts")
		for _, c := range []struct {
			header       []string
			status       int
			body         []byte
			contentRange string
		}{
			{[]string{"Range: bytes=10-19"}, 206, segment[10:20], "bytes 10-19/100000"},
			{[]string{"Range: BYTES=99990-"}, 206, segment[99990:], "bytes 99990-99999/100000"},
			{[]string{"Range: bytes=-5"}, 206, segment[99995:], "bytes 99995-99999/100000"},
			{[]string{"Range: bytes=-200000"}, 206, segment, "bytes 0-99999/100000"},
			{[]string{"Range: bytes=5-99999999999999999999999"}, 206, segment[5:], "bytes 5-99999/100000"},
			{[]string{"Range: bytes=100000-"}, 416, nil, "bytes */100000"},
			{[]string{"Range: bytes=-0"}, 416, nil, "bytes */100000"},
			{[]string{"Range: bytes=9-3"}, 200, segment, ""},
			{[]string{"Range: bytes=0-1,5-6"}, 200, segment, ""},
			{[]string{"Range: bytes=0-1", `If-Range: "v1"`}, 206, segment[:2], "bytes 0-1/100000"},
			{[]string{"Range: bytes=0-1", "If-Range: Fri, 31 Dec 1999 00:00:00 GMT"}, 206, segment[:2], "bytes 0-1/100000"},
			{[]string{"Range: bytes=0-1", `If-Range: "v0"`}, 200, segment, ""},
			{[]string{"Range: bytes=0-1", `If-Range: W/"v1"`}, 200, segment, ""},
			{[]string{`If-None-Match: "v0", W/"v1"`}, 304, nil, ""},
			{[]string{`If-None-Match: "v0"`, "If-Modified-Since: Sat, 01 Jan 2000 00:00:00 GMT"}, 200, segment, ""},
			{[]string{"If-Modified-Since: Fri, 31 Dec 1999 00:00:00 GMT"}, 304, nil, ""},
			{[]string{"If-Modified-Since: Thu, 30 Dec 1999 00:00:00 GMT"}, 200, segment, ""},
			{[]string{`If-Match: "v0"`}, 412, nil, ""},
			{[]string{"If-Unmodified-Since: Thu, 30 Dec 1999 00:00:00 GMT"}, 412, nil, ""},
		} {
			t.Log(c.header)
			s.get("/a.ts", c.header...).want(c.status, c.body).has("Content-Range", c.contentRange).says("hit")
		}
		s.wantFetches(1)
	})
}

func TestAViewersConditionsDoNotReachAFill(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(segment, `Etag: "v1"`))
		s.get("/a.ts", `If-None-Match: "v1"`).want(304, nil)
		s.get("/a.ts").ok(segment).says("hit")
		s.get("/b.ts", "Range: bytes=7-9").want(206, segment[7:10])
		s.get("/b.ts").ok(segment).says("hit")
	})
}

func TestARangeOfABodyWithoutALengthWaitsForItsEnd(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(answer(200, segment))
		s.get("/a.ts", "Range: bytes=-4").want(206, segment[99996:]).has("Content-Range", "bytes 99996-99999/100000")
		s.wantFetches(1)
	})
}

func TestLifetimes(t *testing.T) {
	for name, c := range map[string]struct {
		header   []string
		ttl      time.Duration
		lifetime time.Duration
	}{
		"max-age":                   {[]string{"Cache-Control: Max-Age=30"}, 0, 30 * time.Second},
		"s-maxage wins":             {[]string{"Cache-Control: max-age=5, s-maxage=30"}, 0, 30 * time.Second},
		"CDN-Cache-Control wins":    {[]string{"Cache-Control: no-cache", "CDN-Cache-Control: max-age=30"}, 0, 30 * time.Second},
		"a bad CDN-Cache-Control":   {[]string{"Cache-Control: max-age=30", "CDN-Cache-Control: max-age =5"}, 0, 30 * time.Second},
		"Expires counts from Date":  {[]string{"Date: Mon, 01 Jan 1990 00:00:00 GMT", "Expires: Mon, 01 Jan 1990 00:00:30 GMT"}, 0, 30 * time.Second},
		"Age is used up":            {[]string{"Cache-Control: max-age=30", "Age: 20"}, 0, 10 * time.Second},
		"none given":                {nil, 0, time.Minute},
		"none given, long the same": {[]string{modified}, 0, time.Hour},
		"ttl over max-age=0":        {[]string{"Cache-Control: max-age=0", "Age: 500"}, 30 * time.Second, 30 * time.Second},
		"ttl over a longer one":     {[]string{"Cache-Control: max-age=900"}, 30 * time.Second, 30 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, options{Config: Config{TTL: c.ttl}}, func(s *site) {
				s.serve(file(segment, c.header...))
				s.get("/a.ts")
				time.Sleep(c.lifetime - time.Millisecond)
				s.get("/a.ts").says("hit")
				time.Sleep(time.Millisecond)
				s.get("/a.ts").ok(segment).says("fwd=stale")
			})
		})
	}
}

func TestA304RenewsTheHeaderAndKeepsTheBytes(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(segment, `Etag: "v1"`, "Cache-Control: max-age=1", "X-Note: old"))
		s.get("/a.ts")
		time.Sleep(2 * time.Second)
		s.serve(file(nil, `Etag: "v1"`, "Cache-Control: max-age=60", "X-Note: new"))
		s.get("/a.ts").ok(segment).says("fwd-status=304").has("X-Note", "new")
		time.Sleep(30 * time.Second)
		s.get("/a.ts").ok(segment).says("hit")
	})
}

func TestStaleWhileRevalidatingAnswersAtOnce(t *testing.T) {
	run(t, options{}, func(s *site) {
		const control = "Cache-Control: max-age=10, stale-while-revalidate=10"
		s.serve(file(segment, control))
		s.get("/a.ts")
		newer := media("newer", 500)
		s.serve(slow(time.Second, file(newer, control)))
		time.Sleep(15 * time.Second)
		s.get("/a.ts").ok(segment).says("ttl=-6")
		s.get("/a.ts").ok(segment)
		time.Sleep(2 * time.Second)
		s.get("/a.ts").ok(newer).says("hit")
		s.wantFetches(2)
		time.Sleep(20 * time.Second)
		s.get("/a.ts").says("fwd=stale")
	})
}

func TestStaleOnError(t *testing.T) {
	failing := answer(503, []byte("down"))
	for name, c := range map[string]struct {
		control string
		origin  http.HandlerFunc
		status  int
	}{
		"allowed":                {"max-age=10, stale-if-error=60", failing, 200},
		"allowed for less":       {"max-age=10, stale-if-error=5", failing, 503},
		"not allowed":            {"max-age=10", failing, 503},
		"the origin is gone":     {"max-age=10", unreachable, 200},
		"must-revalidate":        {"max-age=10, must-revalidate", unreachable, 502},
		"a 404 is not a failure": {"max-age=10, stale-if-error=60", answer(404, nil), 404},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, options{}, func(s *site) {
				s.serve(file(segment, "Cache-Control: "+c.control))
				s.get("/a.ts")
				time.Sleep(30 * time.Second)
				s.serve(c.origin)
				if got := s.get("/a.ts"); c.status == 200 {
					got.ok(segment).says("detail=stale-if-error")
				} else if got.status != c.status {
					t.Errorf("got %d, want %d", got.status, c.status)
				}
			})
		})
	}
}

func TestAnErrorIsKeptForASecondAtMost(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(answer(404, nil, "Cache-Control: max-age=3600"))
		s.get("/a.ts")
		s.serve(file(segment))
		s.get("/a.ts").want(404, nil).says("hit")
		time.Sleep(time.Second)
		s.get("/a.ts").ok(segment)
	})
}

func TestEachVariantIsStoredApart(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			file(media(r.Header.Get("Accept-Language"), 99), "Vary: accept-language, Accept-Encoding")(w, r)
		})
		for _, says := range []string{"stored", "hit"} {
			for _, language := range []string{"de", "fr", "it"} {
				s.get("/a.vtt", "Accept-Language: "+language, "Accept-Encoding: "+says).ok(media(language, 99)).says(says)
			}
		}
	})
}

func TestCORSHeadersStayWithTheirOriginWithoutVary(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			if origin := r.Header.Get("Origin"); origin != "" {
				w.Header().Set("Access-Control-Allow-Origin", origin)
			}
			file(segment)(w, r)
		})
		s.get("/a.ts")
		for _, says := range []string{"stored", "hit"} {
			for _, origin := range []string{"https://a.example", "https://b.example"} {
				s.get("/a.ts", "Origin: "+origin).has("Access-Control-Allow-Origin", origin).says(says)
			}
		}
		s.get("/a.ts").has("Access-Control-Allow-Origin", "").says("hit")
	})
}

func gzipped(data []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(data)
	_ = w.Close()
	return b.Bytes()
}

func TestGzipThatNobodyAskedForIsUndone(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(answer(200, gzipped(segment), "Content-Encoding: gzip", `Etag: "v1"`))
		s.get("/a.ts").ok(segment).has("Content-Encoding", "").has("Etag", `W/"v1"`)
		s.get("/a.ts", "Range: bytes=5-9").want(206, segment[5:10]).says("hit")
	})
}

func TestTheSitesOwnHeadersAreKeptAndNotStored(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Add("Vary", "Accept-Language")
			file(segment, "Content-Type: video/mp4")(w, r)
		})
		for _, target := range []string{"/a.ts", "/unnamed"} {
			rec := httptest.NewRecorder()
			setHeader(rec, "X-Site: 1", "Vary: X-Site")
			s.doWith(rec, nil, newRequest(http.MethodGet, target)).ok(segment).has("X-Site", "1").has("Vary", "X-Site, Accept-Language")
			s.get(target).says("hit").has("X-Site", "").has("Vary", "Accept-Language")
		}
	})
}

func TestAnUploadDropsWhatItReplaces(t *testing.T) {
	run(t, options{}, func(s *site) {
		s.serve(file(segment))
		s.get("/a.ts")
		s.serve(answer(500, nil))
		s.do(newRequest(http.MethodPut, "/a.ts"))
		s.get("/a.ts").says("hit")
		s.serve(answer(200, segment[:50]))
		s.do(newRequest(http.MethodPut, "/a.ts"))
		s.get("/a.ts").ok(segment[:50])
	})
}
