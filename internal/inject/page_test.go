package inject

import (
	"bytes"
	"encoding/hex"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"
)

// longPage outgrows every buffer, even when compressed.
var longPage = func() string {
	noise := make([]byte, 2*maxHeldCoded)
	rand.NewChaCha8([32]byte{}).Read(noise)
	return plainPage + hex.EncodeToString(noise)
}()

func TestCompressedPageKeepsItsCoding(t *testing.T) {
	for _, name := range codingNames {
		body := compress(name, longPage)
		w := serve(t, navigation(), sends(header("Content-Encoding", name, "Content-Length", strconv.Itoa(len(body))), body))
		got, err := decompress(name, w.Body.Bytes())
		if err != nil || got != strings.Replace(longPage, opening, opening+theTag, 1) {
			t.Errorf("%s: got %.200q, %v", name, got, err)
		}
		if h := w.Result().Header; h.Get("Content-Encoding") != name || h["Content-Length"] != nil {
			t.Errorf("%s: headers %v", name, h)
		}
	}
}

func TestSloppyCompressionIsUnderstood(t *testing.T) {
	for name, c := range map[string]struct {
		coding string
		body   []byte
	}{
		"raw deflate":      {"deflate", compress("raw", plainPage)},
		"two gzip members": {"gzip", append(compress("gzip", opening), compress("gzip", closing)...)},
		"stray newline":    {"gzip", append(compress("gzip", plainPage), '\n')},
	} {
		w := serve(t, navigation(), sends(header("Content-Encoding", c.coding), c.body))
		if got, err := decompress(c.coding, w.Body.Bytes()); err != nil || got != taggedPage {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestCompressedBodyThatIsLeftAloneKeepsItsBytes(t *testing.T) {
	check := func(name string, body []byte) {
		for _, pieces := range [][][]byte{{body}, {body[:9], body[9:]}} {
			w := serve(t, navigation(), sends(header("Content-Encoding", name, "Etag", `"v1"`), pieces...))
			if !bytes.Equal(w.Body.Bytes(), body) || w.Result().Header.Get("Etag") != `"v1"` {
				t.Errorf("%s: %d bytes became %d, with %v", name, len(body), w.Body.Len(), w.Result().Header)
			}
		}
	}
	for _, name := range codingNames {
		check(name, compress(name, "<div>"+longPage))
	}
	check("gzip", append(bytes.Repeat(compress("gzip", ""), maxHeldCoded/16), compress("gzip", plainPage)...))

	var greedy bytes.Buffer
	w, _ := zstd.NewWriter(&greedy, zstd.WithWindowSize(2*maxZstdWindow), zstd.WithEncoderConcurrency(1))
	io.WriteString(w, longPage)
	w.Close()
	check("zstd", greedy.Bytes())
}

func TestFlushedMarkupReachesTheViewer(t *testing.T) {
	const script = "<script></script>"
	for _, name := range append(codingNames, "") {
		synctest.Test(t, func(t *testing.T) {
			viewer := httptest.NewRecorder()
			injector.Serve(viewer, navigation(), func(w http.ResponseWriter, _ *http.Request) error {
				w.Header().Set("Content-Type", "text/html")
				w.Header().Set("Content-Encoding", name)
				body, flush := io.Writer(w), func() error { return nil }
				if name != "" {
					c := compressor(name, w)
					defer c.Close()
					body, flush = c, c.Flush
				}
				step := func(markup string, wait time.Duration, want string) {
					viewer.Flushed = false
					io.WriteString(body, markup)
					flush()
					w.(http.Flusher).Flush()
					time.Sleep(wait)
					synctest.Wait()
					if got, _ := decompress(name, viewer.Body.Bytes()); got != want || !viewer.Flushed {
						t.Errorf("%q: flushed is %v, and the viewer has %q, want %q", name, viewer.Flushed, got, want)
					}
				}
				step(opening, 0, opening)
				step(script, flushGrace, opening+theTag+script)
				step("<p>", 0, opening+theTag+script+"<p>")
				return nil
			})
		})
	}
}

func TestFlushedTextIsNotHeld(t *testing.T) {
	viewer := httptest.NewRecorder()
	injector.Serve(viewer, navigation(), func(w http.ResponseWriter, r *http.Request) error {
		sends(nil, []byte("working"), nil)(w, r)
		if viewer.Body.String() != "working" || !viewer.Flushed {
			t.Errorf("flushed is %v, and the viewer has %q", viewer.Flushed, viewer.Body)
		}
		return nil
	})
}

func TestCutPageDoesNotLookWhole(t *testing.T) {
	for _, name := range append(codingNames, "") {
		for _, panics := range []bool{true, false} {
			body := compress(name, longPage)
			server := listen(t, func(w http.ResponseWriter, r *http.Request) error {
				h := header("Content-Encoding", name, "Content-Length", strconv.Itoa(len(body)))
				err := sends(h, body[:20], body[20:len(body)/2], nil)(w, r)
				if panics {
					panic(http.ErrAbortHandler)
				}
				return err
			})
			r, _ := http.NewRequest(http.MethodGet, server.URL, nil)
			r.Header.Set("Accept-Encoding", "*") // keeps the client from decoding
			res, err := server.Client().Do(r)
			if err != nil {
				t.Fatal(err)
			}
			if _, err := io.ReadAll(res.Body); err == nil {
				t.Errorf("%q, panic %v: half a page arrived without an error", name, panics)
			}
			res.Body.Close()
		}
	}
}
