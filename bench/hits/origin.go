//go:build linux

package main

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30

	packetBytes  = 188
	noisePackets = 10007 // a prime, so that no slice or block size repeats in step with the noise
)

// A stream is a playlist and its segments. Its folder's name describes it, so the origin keeps no list.
type stream struct {
	segmentBytes int64
	segments     int
	number       int // tells apart streams of one shape
}

const streamFolder = "/%d-%d-%d/"

func (s stream) folder() string {
	return fmt.Sprintf(streamFolder, s.segmentBytes, s.segments, s.number)
}

func (s stream) file(name string) string { return s.folder() + name }
func (s stream) playlist() string        { return s.file("index.m3u8") }
func (s stream) segment(i int) string    { return s.file(fmt.Sprintf("%d.ts", i)) }

func (s stream) playlistText() string {
	var b strings.Builder
	b.WriteString("#EXTM3U\n#EXT-X-VERSION:3\n#EXT-X-TARGETDURATION:2\n#EXT-X-PLAYLIST-TYPE:VOD\n")
	for i := range s.segments {
		fmt.Fprintf(&b, "#EXTINF:2.000,\n%d.ts\n", i)
	}
	b.WriteString("#EXT-X-ENDLIST\n")
	return b.String()
}

// noise cannot be compressed, and has the sync bytes of MPEG-TS.
var noise = func() []byte {
	b := make([]byte, noisePackets*packetBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // it never fails
	for i := range noisePackets {
		b[i*packetBytes] = 0x47
	}
	return b
}()

// noiseFrom is the noise without end, from an offset on.
type noiseFrom int64

func (start noiseFrom) ReadAt(b []byte, offset int64) (n int, err error) {
	for n < len(b) {
		n += copy(b[n:], noise[(int64(start)+offset+int64(n))%int64(len(noise)):])
	}
	return n, nil
}

const pageOpening = `<!doctype html><html><head><meta charset="utf-8"><title>Film</title></head><body>`

// content returns what is at a URL path, or nil. Different segments have different bytes.
func content(urlPath string) (body *io.SectionReader, contentType string) {
	var s stream
	if _, err := fmt.Sscanf(urlPath, streamFolder, &s.segmentBytes, &s.segments, &s.number); err != nil {
		return nil, ""
	}
	text := func(t string) *io.SectionReader { return io.NewSectionReader(strings.NewReader(t), 0, int64(len(t))) }
	start := noiseFrom(crc32.ChecksumIEEE([]byte(urlPath)) % noisePackets * packetBytes)
	switch path.Ext(urlPath) {
	case ".m3u8":
		return text(s.playlistText()), "application/vnd.apple.mpegurl"
	case ".ts":
		return io.NewSectionReader(start, 0, s.segmentBytes), "video/mp2t"
	case ".mp4":
		return io.NewSectionReader(start, 0, s.segmentBytes), "video/mp4"
	case ".json":
		return text(`"` + strings.Repeat("a", int(s.segmentBytes)-2) + `"`), "application/json"
	case ".html":
		return text(pageOpening + strings.Repeat("a", int(s.segmentBytes)-len(pageOpening))), "text/html"
	}
	return nil, ""
}

// An origin serves content and counts requests, which shows a hit without taking the cache's word for it.
type origin struct {
	http.Server
	started time.Time

	mu       sync.Mutex
	requests map[string]int
}

func startOrigin() (*origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &origin{started: time.Now(), requests: map[string]int{}}
	o.Addr, o.Handler = listener.Addr().String(), o
	go func() { _ = o.Serve(listener) }() // it ends with Close
	return o, nil
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, contentType := content(r.URL.Path)
	if body == nil {
		http.NotFound(w, r)
		return
	}
	o.mu.Lock()
	o.requests[r.URL.Path]++
	o.mu.Unlock()
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "max-age=86400")
	w.Header().Set("Etag", `"1"`)
	http.ServeContent(w, r, "", o.started, body)
}

// count returns how often the paths have been asked for.
func (o *origin) count(paths ...string) (n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range paths {
		n += o.requests[p]
	}
	return n
}
