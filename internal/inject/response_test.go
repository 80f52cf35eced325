package inject

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestOnlyRequestsForPagesAreWrapped(t *testing.T) {
	for _, c := range []struct {
		wrapped bool
		r       *http.Request
	}{
		{true, request("GET", "/")},
		{true, request("POST", "/", "Sec-Fetch-Dest", "document")},
		{true, request("GET", "/", "Sec-Fetch-Dest", "iframe")},
		{true, request("GET", "/", "Sec-Fetch-Dest", "empty", "Sec-Fetch-Mode", "navigate")},
		{true, request("GET", "/", "X-Requested-With", "com.example.app")},
		{false, request("GET", "/", "Sec-Fetch-Dest", "empty", "Sec-Fetch-Mode", "cors")},
		{false, request("GET", "/", "Sec-Fetch-Dest", "image")},
		{false, request("GET", "/", "X-Requested-With", "XMLHttpRequest")},
		{false, request("GET", "/", "HX-Request", "true")},
		{false, request("GET", "/", "Upgrade", "websocket")},
		{false, request("GET", "/", "Cache-Control", "no-transform")},
		{false, request("PUT", "/")},
	} {
		w := httptest.NewRecorder()
		injector.Serve(w, c.r, func(got http.ResponseWriter, _ *http.Request) error {
			if wrapped := got != http.ResponseWriter(w); wrapped != c.wrapped {
				t.Errorf("%s %v: wrapped is %v", c.r.Method, c.r.Header, wrapped)
			}
			return nil
		})
	}
}

func TestHeadersThatKeepAPageAsItIs(t *testing.T) {
	for _, pair := range [][2]string{
		{"Content-Type", "application/xhtml+xml"},
		{"Content-Type", "text/plain"},
		{"Content-Type", "text/html-sandboxed"},
		{"Content-Type", `text/html; charset="UTF-16LE"`},
		{"Content-Type", "text/html; charset=iso-2022-jp"},
		{"Content-Disposition", `attachment; filename="a.html"`},
		{"Cache-Control", "public, No-Transform"},
		{"Content-Encoding", "compress"},
		{"Content-Encoding", "gzip, br"},
		{"Content-Encoding", "gzip"}, // and yet it is not
		{"Content-Range", "bytes 0-9/100"},
		{"Signature", "a=:YQ==:"},
		{"Integrity-Policy", "blocked-destinations=(script)"},
	} {
		next := sends(header(pair[0], pair[1], "Etag", `"v1"`, "Accept-Ranges", "bytes"), []byte(plainPage))
		direct := httptest.NewRecorder()
		next(direct, nil)
		w := serve(t, navigation(), next)
		if w.Body.String() != plainPage || !maps.EqualFunc(w.Result().Header, direct.Result().Header, slices.Equal) {
			t.Errorf("%q: got %v %s", pair, w.Result().Header, w.Body)
		}
	}
}

func TestHeadersThatAllowTheTag(t *testing.T) {
	h := header("Content-Type", "TEXT/HTML ; charset=windows-1252", "Content-Disposition", "inline; filename=a.html")
	if got := serve(t, navigation(), sends(h, []byte(plainPage))).Body.String(); got != taggedPage {
		t.Errorf("got %s", got)
	}
}

func TestOtherStatusesPassThrough(t *testing.T) {
	for _, status := range []int{http.StatusPartialContent, http.StatusFound, http.StatusNotFound} {
		w := serve(t, navigation(), func(w http.ResponseWriter, _ *http.Request) error {
			w.Header().Set("Content-Type", "text/html")
			w.WriteHeader(status)
			_, err := io.WriteString(w, plainPage)
			return err
		})
		if w.Code != status || w.Body.String() != plainPage {
			t.Errorf("%d: got %d %s", status, w.Code, w.Body)
		}
	}
}

func TestErrorLeavesTheAnswerToTheCaller(t *testing.T) {
	failure := errors.New("no such file")
	w := httptest.NewRecorder()
	err := injector.Serve(w, navigation(), func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Content-Type", "text/html")
		_, err := w.(io.ReaderFrom).ReadFrom(iotest.ErrReader(failure))
		return err
	})
	w.WriteHeader(http.StatusNotFound)
	if !errors.Is(err, failure) || w.Code != http.StatusNotFound || w.Body.Len() > 0 {
		t.Errorf("got %v, %d %q", err, w.Code, w.Body)
	}
}

type sendfiler struct {
	*httptest.ResponseRecorder
	used bool
}

func (s *sendfiler) ReadFrom(src io.Reader) (int64, error) {
	s.used = true
	return io.Copy(s.ResponseRecorder, src)
}

func TestDownloadsKeepSendfile(t *testing.T) {
	w := &sendfiler{ResponseRecorder: httptest.NewRecorder()}
	injector.Serve(w, navigation(), file("application/zip", "PK"))
	if !w.used || w.Body.String() != "PK" {
		t.Errorf("ReadFrom used: %v, body %q", w.used, w.Body)
	}
}

func TestConnectionCanBeHijacked(t *testing.T) {
	server := listen(t, func(w http.ResponseWriter, _ *http.Request) error {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return err
		}
		io.WriteString(conn, "HTTP/1.1 418 Teapot\r\nContent-Length: 0\r\n\r\n")
		return conn.Close()
	})
	res, err := server.Client().Get(server.URL)
	if err != nil || res.StatusCode != http.StatusTeapot {
		t.Fatalf("got %v, %v", res, err)
	}
	res.Body.Close()
}

func TestEarlyHintsAndTrailersArrive(t *testing.T) {
	// The first page is held to its end, and the second is not.
	for _, page := range []string{opening, plainPage} {
		server := listen(t, func(w http.ResponseWriter, r *http.Request) error {
			w.WriteHeader(http.StatusEarlyHints)
			err := sends(header("Trailer", "Server-Timing, Content-Digest"), []byte(page))(w, r)
			w.Header().Set("Server-Timing", "db")
			w.Header().Set("Content-Digest", "sha-256=:YQ==:")
			return err
		})
		var hints []int
		ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{
			Got1xxResponse: func(status int, _ textproto.MIMEHeader) error {
				hints = append(hints, status)
				return nil
			},
		})
		r, _ := http.NewRequestWithContext(ctx, http.MethodGet, server.URL, nil)
		res, err := server.Client().Do(r)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(res.Body)
		res.Body.Close()
		if !strings.Contains(string(body), theTag) || !slices.Equal(hints, []int{http.StatusEarlyHints}) {
			t.Errorf("hints %v, body %s", hints, body)
		}
		if res.Header["Server-Timing"] != nil || res.Trailer.Get("Server-Timing") != "db" || res.Trailer.Get("Content-Digest") != "" {
			t.Errorf("headers %v, trailers %v", res.Header, res.Trailer)
		}
	}
}
