package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"
)

const (
	segmentBytes = 100_000
	mebibyte     = 1 << 20
	page         = "<!doctype html><html><head><title>Film</title></head><body><video></video></body></html>"
)

// noise returns bytes that depend only on seed.
func noise(seed string, size int) []byte {
	data := make([]byte, size)
	rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(data)
	return data
}

func playlist(uris ...string) []byte {
	text := []byte("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:2\n")
	for _, uri := range uris {
		text = fmt.Appendf(text, "#EXTINF:2,\n%s\n", uri)
	}
	return append(text, "#EXT-X-ENDLIST\n"...)
}

// files are bodies by their URL paths.
type files map[string][]byte

const filmSegments = 4

// film returns a page and, in each folder, index.m3u8 with seg0.ts to seg3.ts.
// Films with different seeds have different segments.
func film(seed string, folders ...string) files {
	f := files{"/page.html": []byte(page)}
	for _, folder := range folders {
		var names []string
		for i := range filmSegments {
			names = append(names, segment(i))
			f[folder+"/"+segment(i)] = noise(seed+folder+segment(i), segmentBytes)
		}
		f[folder+"/index.m3u8"] = playlist(names...)
	}
	return f
}

func segment(i int) string { return "seg" + strconv.Itoa(i) + ".ts" }

var (
	lastWeek     = time.Now().AddDate(0, 0, -7)
	contentTypes = map[string]string{
		".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml", ".ts": "video/mp2t",
		".mp4": "video/mp4", ".m4s": "video/iso.segment", ".html": "text/html; charset=utf-8",
	}
)

// ServeHTTP is a static server that gives validators and no lifetime.
func (f files) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, found := f[r.URL.Path]
	if !found {
		http.NotFound(w, r)
		return
	}
	describe(w, r.URL.Path, body)
	http.ServeContent(w, r, "", lastWeek, bytes.NewReader(body))
}

func describe(w http.ResponseWriter, name string, body []byte) {
	w.Header().Set("Etag", fmt.Sprintf(`"%x"`, crc32.ChecksumIEEE(body)))
	if kind, known := contentTypes[path.Ext(name)]; known {
		w.Header().Set("Content-Type", kind)
	}
}

// onDisk writes the files to a new folder.
func (f files) onDisk(t *testing.T) (root string) {
	t.Helper()
	root = t.TempDir()
	for name, body := range f {
		name = filepath.Join(root, name)
		check(t, os.MkdirAll(filepath.Dir(name), 0o700))
		check(t, os.WriteFile(name, body, 0o600))
		check(t, os.Chtimes(name, lastWeek, lastWeek))
	}
	return root
}

func readFiles(t *testing.T, root string) files {
	t.Helper()
	f, folder := files{}, os.DirFS(root)
	check(t, fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			f["/"+name], err = fs.ReadFile(folder, name)
		}
		return err
	}))
	return f
}

// origin is a server that counts what it is asked for, and what it sends.
type origin struct {
	*httptest.Server
	t *testing.T

	mu       sync.Mutex
	requests []*http.Request
	bytes    map[string]int
}

func newOrigin(t *testing.T, handle http.HandlerFunc) *origin {
	o := &origin{t: t, bytes: map[string]int{}}
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.requests = append(o.requests, r.Clone(r.Context()))
		o.mu.Unlock()
		handle(meter{w, o, r.URL.Path}, r)
	}))
	t.Cleanup(o.Close)
	return o
}

func (o *origin) address() string { return o.Listener.Addr().String() }

func (o *origin) proxy() string { return "reverse_proxy " + o.address() }

// asked returns the requests for a path, or for a path with one query.
func (o *origin) asked(uri string) (requests []*http.Request) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range o.requests {
		if r.URL.Path == uri || r.URL.RequestURI() == uri {
			requests = append(requests, r)
		}
	}
	return requests
}

func (o *origin) wantAsked(uri string, times int) {
	o.t.Helper()
	equal(o.t, "origin requests for "+uri, len(o.asked(uri)), times)
}

func (o *origin) await(uri string) {
	o.t.Helper()
	eventually(o.t, "the origin to be asked for "+uri, func() bool { return o.asked(uri) != nil })
}

// sent returns the body bytes of all replies for a path.
func (o *origin) sent(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes[path]
}

type meter struct {
	http.ResponseWriter
	origin *origin
	path   string
}

func (m meter) Unwrap() http.ResponseWriter { return m.ResponseWriter }

func (m meter) Write(p []byte) (int, error) {
	m.origin.mu.Lock()
	m.origin.bytes[m.path] += len(p)
	m.origin.mu.Unlock()
	return m.ResponseWriter.Write(p)
}

func flush(w http.ResponseWriter, part []byte) {
	w.Write(part)
	http.NewResponseController(w).Flush()
}

// gate holds an origin's reply until the test closes it.
type gate chan struct{}

func (g gate) wait(r *http.Request) {
	select {
	case <-g:
	case <-r.Context().Done():
		panic(http.ErrAbortHandler)
	}
}

// pausing serves f, but stops halfway through one file until g is closed.
func (f files) pausing(name string, g gate) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != name {
			f.ServeHTTP(w, r)
			return
		}
		body := f[name]
		describe(w, name, body)
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		flush(w, body[:len(body)/2])
		g.wait(r)
		w.Write(body[len(body)/2:])
	}
}
