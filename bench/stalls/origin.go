//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	titleSegments  = 120
	bytesPerSecond = 1_500_000 / 8
	originShare    = 0.6
	originDelay    = 100 * time.Millisecond
)

func playlist() []byte {
	list := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:%d\n", (*duration+time.Second-1)/time.Second)
	for i := range titleSegments {
		list = fmt.Appendf(list, "#EXTINF:%.3f,\n%d.ts\n", duration.Seconds(), i)
	}
	return append(list, "#EXT-X-ENDLIST\n"...)
}

func segment(i int) []byte {
	data := make([]byte, int(duration.Seconds()*bytesPerSecond))
	_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(data)
	return data
}

// origin limits each reply by itself, as a long path limits each connection.
type origin struct {
	*httptest.Server
	segments atomic.Int64 // requests for one
}

func newOrigin() *origin {
	o := new(origin)
	o.Server = httptest.NewServer(o)
	return o
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, i := playlist(), 0
	if _, err := fmt.Sscanf(r.URL.Path, "/%d.ts", &i); err == nil {
		body = segment(i)
		o.segments.Add(1)
	}
	time.Sleep(originDelay)
	w.Header().Set("Cache-Control", "max-age=3600")
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	due := time.Now()
	for piece := range slices.Chunk(body, 4096) {
		due = due.Add(time.Duration(float64(len(piece)) / (bytesPerSecond * originShare) * float64(time.Second)))
		time.Sleep(time.Until(due))
		if _, err := w.Write(piece); err != nil || http.NewResponseController(w).Flush() != nil {
			return
		}
	}
}
