// Package streamtest is an origin for tests and benchmarks. Its segments are
// noise that depends only on their path, so any copy can be checked. It knows
// nothing of the edge.
package streamtest

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"path"
	"time"
)

const (
	// Window is how many segments a live manifest lists.
	Window = 12
	// TitleSegments is how many an on-demand one lists.
	TitleSegments = 60
)

// Origin serves live.m3u8, live.mpd, title.m3u8 and title.mpd in every folder,
// and each folder is another stream.
type Origin struct {
	duration time.Duration
	size     int
	began    time.Time
}

// New returns an origin whose segments have this duration and size. Its live
// streams begin with a full window.
func New(duration time.Duration, size int) *Origin {
	return &Origin{duration, size, time.Now().Add(-Window * duration).Truncate(time.Millisecond)}
}

func (o *Origin) made() int { return int(time.Since(o.began) / o.duration) }

// Segment returns the bytes at a URL or a path, or nil if there are none yet.
func (o *Origin) Segment(address string) []byte {
	u, err := url.Parse(address)
	if err != nil {
		return nil
	}
	numbered := func(format string, end int) bool {
		var i int
		_, err := fmt.Sscanf(path.Base(u.Path), format, &i)
		return err == nil && 0 <= i && i < end
	}
	if !numbered("live%d.ts", o.made()) && !numbered("title%d.ts", TitleSegments) {
		return nil
	}
	data := make([]byte, o.size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(u.Path))).Read(data) // it never fails
	return data
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, kind := o.file(r.URL.Path)
	if body == nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", kind)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func (o *Origin) file(name string) (body []byte, kind string) {
	const hls, dash = "application/vnd.apple.mpegurl", "application/dash+xml"
	seconds := o.duration.Seconds()
	switch path.Base(name) {
	case "live.m3u8":
		return o.playlist("live", o.made()-Window, Window), hls
	case "title.m3u8":
		return append(o.playlist("title", 0, TitleSegments), "#EXT-X-ENDLIST\n"...), hls
	case "live.mpd":
		return o.mpd("live", fmt.Sprintf(`type="dynamic" availabilityStartTime="%s" minimumUpdatePeriod="PT%gS" timeShiftBufferDepth="PT%gS"`,
			o.began.UTC().Format(time.RFC3339Nano), seconds, Window*seconds)), dash
	case "title.mpd":
		return o.mpd("title", fmt.Sprintf(`type="static" mediaPresentationDuration="PT%gS"`, TitleSegments*seconds)), dash
	}
	return o.Segment(name), "video/mp2t"
}

func (o *Origin) playlist(name string, first, count int) []byte {
	list := fmt.Appendf(nil, "#EXTM3U\n#EXT-X-TARGETDURATION:%d\n#EXT-X-MEDIA-SEQUENCE:%d\n", (o.duration+time.Second-1)/time.Second, first)
	for i := range count {
		list = fmt.Appendf(list, "#EXTINF:%.3f,\n%s%d.ts\n", o.duration.Seconds(), name, first+i)
	}
	return list
}

func (o *Origin) mpd(name, timing string) []byte {
	return fmt.Appendf(nil, `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" %s>
<Period id="0" start="PT0S"><AdaptationSet contentType="video" mimeType="video/mp2t">
<SegmentTemplate timescale="1000" duration="%d" startNumber="0" media="%s$Number$.ts"/>
<Representation id="0" bandwidth="%.0f"/>
</AdaptationSet></Period></MPD>
`, timing, o.duration.Milliseconds(), name, 8*float64(o.size)/o.duration.Seconds())
}
