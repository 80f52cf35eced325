package inject

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/zstd"
	"go.uber.org/goleak"
)

const (
	scriptURL = "/.peeredge/client.js"
	theTag    = `<script src="/.peeredge/client.js"></script>`

	opening    = `<!doctype html><html><head><meta charset="utf-8"><title>Film</title>`
	closing    = `<script src="hls.js"></script></head><body><video></video></body></html>`
	plainPage  = opening + closing
	taggedPage = opening + theTag + closing
)

var injector = New(scriptURL)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type origin = func(http.ResponseWriter, *http.Request) error

// header builds a header from names and values in turn.
func header(pairs ...string) http.Header {
	h := http.Header{}
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	return h
}

func request(method, path string, pairs ...string) *http.Request {
	r := httptest.NewRequest(method, "https://video.example.com"+path, nil)
	r.Header = header(pairs...)
	return r
}

func navigation(pairs ...string) *http.Request {
	return request(http.MethodGet, "/watch", append(pairs, "Sec-Fetch-Dest", "document")...)
}

// sends is an origin that writes HTML in pieces, and like a proxy flushes between them.
func sends(h http.Header, pieces ...[]byte) origin {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Content-Type", "text/html")
		maps.Copy(w.Header(), h)
		for i, piece := range pieces {
			if i > 0 {
				w.(http.Flusher).Flush()
			}
			if _, err := w.Write(piece); err != nil {
				return err
			}
		}
		return nil
	}
}

type fataler interface{ Fatalf(string, ...any) }

func serve(t fataler, r *http.Request, next origin) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	if err := injector.Serve(w, r, next); err != nil {
		t.Fatalf("Serve: %v", err)
	}
	return w
}

// listen puts next behind the injector on a real server.
func listen(t *testing.T, next origin) *httptest.Server {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := injector.Serve(w, r, next); err != nil {
			t.Errorf("Serve: %v", err)
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func bytewise(b []byte) [][]byte { return slices.Collect(slices.Chunk(b, 1)) }

var codingNames = []string{"gzip", "deflate", "br", "zstd"}

func compressor(name string, dst io.Writer) encoder {
	switch name {
	case "gzip":
		return gzip.NewWriter(dst)
	case "deflate":
		return zlib.NewWriter(dst)
	case "br":
		return brotli.NewWriterOptions(dst, brotli.WriterOptions{Quality: 2, LGWin: 16})
	case "zstd":
		w, _ := zstd.NewWriter(dst, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<16))
		return w
	}
	w, _ := flate.NewWriter(dst, flate.BestSpeed)
	return w
}

func compress(name, page string) []byte {
	if name == "" {
		return []byte(page)
	}
	var b bytes.Buffer
	w := compressor(name, &b)
	io.WriteString(w, page)
	w.Close()
	return b.Bytes()
}

// decompress returns as much as body holds, and an error if that is not all.
func decompress(name string, body []byte) (string, error) {
	var r io.Reader = bytes.NewReader(body)
	var err error
	switch name {
	case "gzip":
		r, err = gzip.NewReader(r)
	case "deflate":
		r, err = zlib.NewReader(r)
	case "br":
		r = brotli.NewReader(r)
	case "zstd":
		r, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
	}
	if err != nil {
		return "", err
	}
	page, err := io.ReadAll(r)
	return string(page), err
}

func TestScriptURLIsEscaped(t *testing.T) {
	for url, want := range map[string]string{
		`/a"><b>/client.js`:  `<script src="/a%22%3E%3Cb%3E/client.js"></script>`,
		`/client.js?a=1&b="`: `<script src="/client.js?a=1&amp;b=&#34;"></script>`,
		`/100%/é.js`:         `<script src="/100%25/%C3%A9.js"></script>`,
	} {
		if got := New(url).tag(""); got != want {
			t.Errorf("New(%q) inserts %s, want %s", url, got, want)
		}
	}
}

// sink is the cheapest viewer, so that a benchmark shows only our own cost.
type sink struct{ h http.Header }

func (s sink) Header() http.Header       { return s.h }
func (sink) WriteHeader(int)             {}
func (sink) Write(b []byte) (int, error) { return len(b), nil }

func BenchmarkServe(b *testing.B) {
	page := plainPage + strings.Repeat("<p>Some words about the film.</p>", 1000)
	for _, c := range []struct {
		name   string
		r      *http.Request
		header http.Header
		body   []byte
	}{
		{"image for a browser", request("GET", "/a.png", "Sec-Fetch-Dest", "image"), header("Content-Type", "image/png"), []byte("png")},
		{"JSON for curl", request("GET", "/api"), header("Content-Type", "application/json"), []byte("{}")},
		{"page", navigation(), header("Content-Type", "text/html"), []byte(page)},
		{"gzip page", navigation(), header("Content-Type", "text/html", "Content-Encoding", "gzip"), compress("gzip", page)},
	} {
		b.Run(c.name, func(b *testing.B) {
			next := func(w http.ResponseWriter, _ *http.Request) error {
				_, err := w.Write(c.body)
				return err
			}
			b.ReportAllocs()
			for b.Loop() {
				if err := injector.Serve(sink{c.header}, c.r, next); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
