//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path"
	"sync"
	"time"
)

const window = 6

// origin is a live HLS stream whose segments depend only on their number.
type origin struct {
	*httptest.Server
	began    time.Time
	segments sync.Map
}

func newOrigin() *origin {
	o := &origin{began: time.Now().Add(-window * *segment)}
	o.Server = httptest.NewServer(o)
	return o
}

func (o *origin) address() string { return o.Listener.Addr().String() }

func (o *origin) made() int { return int(time.Since(o.began) / *segment) }

// bytesAt returns the segment that a URL names, or nil.
func (o *origin) bytesAt(url string) []byte {
	var i int
	if _, err := fmt.Sscanf(path.Base(url), "%d.ts", &i); err != nil || i >= o.made() {
		return nil
	}
	known, ok := o.segments.Load(i)
	if !ok {
		var seed [32]byte
		binary.BigEndian.PutUint64(seed[:], uint64(i))
		data := make([]byte, int(segment.Seconds()*float64(*bitrate)*1000/8))
		_, _ = rand.NewChaCha8(seed).Read(data)
		known, _ = o.segments.LoadOrStore(i, data)
	}
	return known.([]byte)
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if data := o.bytesAt(r.URL.Path); data != nil {
		w.Header().Set("Content-Type", "video/mp2t")
		http.ServeContent(w, r, "", o.began, bytes.NewReader(data))
		return
	}
	if r.URL.Path != "/live.m3u8" {
		http.NotFound(w, r)
		return
	}
	end := o.made()
	list := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:%d\n#EXT-X-MEDIA-SEQUENCE:%d\n", (*segment+time.Second-1)/time.Second, end-window)
	for i := end - window; i < end; i++ {
		list = fmt.Appendf(list, "#EXTINF:%.3f,\n%d.ts\n", segment.Seconds(), i)
	}
	w.Header().Set("Content-Type", "application/vnd.apple.mpegurl")
	w.Write(list)
}
