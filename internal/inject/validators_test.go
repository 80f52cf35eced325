package inject

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

var modified = time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)

func file(contentType, body string) origin {
	return func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Etag", `"v1"`)
		w.Header().Set("Repr-Digest", "sha-256=:YQ==:")
		http.ServeContent(w, r, "", modified, strings.NewReader(body))
		return nil
	}
}

func TestChangedPageHasItsOwnValidators(t *testing.T) {
	page := file("text/html", plainPage)
	h := serve(t, navigation(), page).Result().Header
	etag := h.Get("Etag")
	if !strings.HasPrefix(etag, `W/"v1-`) || h.Get("Content-Length") != strconv.Itoa(len(taggedPage)) ||
		h["Accept-Ranges"] != nil || h["Repr-Digest"] != nil {
		t.Fatalf("headers: %v", h)
	}

	head := serve(t, request(http.MethodHead, "/watch"), page).Result().Header
	if head.Get("Etag") != etag || head["Content-Length"] != nil || head["Accept-Ranges"] != nil {
		t.Errorf("HEAD: %v", head)
	}

	r := navigation("If-None-Match", `"other", `+etag)
	if w := serve(t, r, page); w.Code != http.StatusNotModified || w.Result().Header.Get("Etag") != etag {
		t.Errorf("revalidation: %d %v", w.Code, w.Result().Header)
	}
	if got := r.Header.Get("If-None-Match"); got != `"other", `+etag {
		t.Errorf("the request is left with If-None-Match: %s", got)
	}
	if w := serve(t, navigation("If-Modified-Since", h.Get("Last-Modified")), page); w.Code != http.StatusNotModified {
		t.Errorf("revalidation by date: %d", w.Code)
	}
}

func TestOriginGetsItsETagBackAsItSpelledIt(t *testing.T) {
	for _, etag := range []string{`"a"`, `W/"a"`, `a`, `"a,b"`, `"a-gzip"`} {
		changed := serve(t, navigation(), sends(header("Etag", etag), []byte(plainPage))).Result().Header.Get("Etag")
		serve(t, navigation("If-None-Match", changed), func(_ http.ResponseWriter, r *http.Request) error {
			if got := r.Header.Get("If-None-Match"); got != etag {
				t.Errorf("%s went out as %s and came back as %s", etag, changed, got)
			}
			return nil
		})
	}
}

func TestCopyFromBeforeInjectionIsReplaced(t *testing.T) {
	otherScript := New("/old/client.js").mark.apply(`"v1"`)
	for _, etag := range []string{`"v1"`, otherScript} {
		r := navigation("If-None-Match", etag, "If-Modified-Since", modified.Format(http.TimeFormat))
		if w := serve(t, r, file("text/html", plainPage)); w.Body.String() != taggedPage {
			t.Errorf("%s: got %d %q", etag, w.Code, w.Body)
		}
	}
}

func TestWhatIsLeftAloneStillRevalidates(t *testing.T) {
	for _, next := range []origin{file("text/html", "<p>fragment"), file("application/pdf", "%PDF")} {
		for _, r := range []*http.Request{navigation("If-None-Match", `"v1"`), request("GET", "/a", "If-None-Match", `"v1"`)} {
			w := serve(t, r, next)
			if w.Code != http.StatusNotModified || w.Body.Len() > 0 || w.Result().Header.Get("Etag") != `"v1"` {
				t.Errorf("got %d %v %q", w.Code, w.Result().Header, w.Body)
			}
		}
		if w := serve(t, navigation("If-None-Match", `"v0"`), next); w.Code != http.StatusOK || w.Body.Len() == 0 {
			t.Errorf("with an old ETag: got %d %q", w.Code, w.Body)
		}
	}
}

func TestRangeNeverSplicesAPage(t *testing.T) {
	const from = "bytes=100-"
	for name, c := range map[string]struct {
		r    *http.Request
		want string
	}{
		"resuming the changed page":  {request("GET", "/a.bin", "Range", from, "If-Range", injector.mark.apply(`"v1"`)), taggedPage},
		"resuming by date":           {request("GET", "/watch", "Range", from, "If-Range", modified.Format(http.TimeFormat)), taggedPage},
		"resuming blindly":           {request("GET", "/index.html", "Range", from), taggedPage},
		"navigating":                 {navigation("Range", from), taggedPage},
		"resuming the origin's page": {navigation("Range", from, "If-Range", `"v1"`), plainPage[100:]},
		"reading some file":          {request("GET", "/download", "Range", from), plainPage[100:]},
	} {
		w := serve(t, c.r, file("text/html", plainPage))
		if w.Body.String() != c.want || (w.Code == http.StatusOK) != (c.want == taggedPage) {
			t.Errorf("%s: got %d %q", name, w.Code, w.Body)
		}
	}
}
