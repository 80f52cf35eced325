package e2e

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/gohlslib/v2"
	"github.com/bluenviron/gohlslib/v2/pkg/codecs"
)

const (
	framesPerPart    = 25
	framesPerSegment = 4 * framesPerPart
)

// muxer is the low-latency HLS server inside MediaMTX, with parts of a second.
// Its clock is the test.
type muxer struct {
	*gohlslib.Muxer
	t       *testing.T
	frames  [][][]byte
	written int
}

// newMuxer returns a muxer with two whole segments.
func newMuxer(t *testing.T) *muxer {
	t.Helper()
	m := &muxer{t: t}
	stream := ffmpeg(t, "", fmt.Sprintf("-f lavfi -i testsrc=size=160x90:rate=25 -t 20 -c:v libx264 -preset ultrafast -pix_fmt yuv420p "+
		"-g %d -sc_threshold 0 -x264-params aud=1 -f h264 -", framesPerSegment))
	for _, unit := range bytes.Split([]byte(stream), []byte{0, 0, 1})[1:] {
		const delimiter = 9
		if unit[0]&0x1f == delimiter {
			m.frames = append(m.frames, nil)
		} else {
			last := &m.frames[len(m.frames)-1]
			*last = append(*last, bytes.TrimRight(unit, "\x00"))
		}
	}
	m.Muxer = &gohlslib.Muxer{
		Variant: gohlslib.MuxerVariantLowLatency, SegmentMinDuration: 4 * time.Second, PartMinDuration: time.Second,
		Tracks: []*gohlslib.Track{{Codec: &codecs.H264{SPS: m.frames[0][0], PPS: m.frames[0][1]}, ClockRate: 90000}},
	}
	check(t, m.Start())
	m.write(2*framesPerSegment + 1)
	return m
}

func (m *muxer) write(frames int) {
	m.t.Helper()
	for range frames {
		at := lastWeek.Add(time.Duration(m.written) * 40 * time.Millisecond)
		check(m.t, m.WriteH264(m.Tracks[0], at, int64(m.written)*3600, m.frames[m.written]))
		m.written++
	}
}

func found(t *testing.T, pattern, text string) string {
	t.Helper()
	matches := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
	if matches == nil {
		t.Fatalf("want %s in:\n%s", pattern, text)
	}
	return matches[len(matches)-1][1]
}

func TestViewersWhoWaitOnLowLatencyHLSCostOneRequest(t *testing.T) {
	t.Parallel()
	const viewers = 8
	m := newMuxer(t)
	o, direct, c := newOrigin(t, m.Handle), newOrigin(t, m.Handle), newCaddy(t)
	t.Cleanup(m.Close) // frees what waits, before the origins close
	c.global = "metrics"
	c.write(c.site(peeredge(), o.proxy()))
	c.start()

	media := "/" + found(t, `(?m)^(\S+\.m3u8)$`, get(t, c.url+"/index.m3u8").text())
	current := get(t, c.url+media).is(get(t, direct.URL+media).body).text()
	sequence, err := strconv.Atoi(found(t, `(?m)_seg(\d+)\.mp4$`, current))
	check(t, err)

	// Six parts cross the end of a segment.
	for i := range 6 {
		hint := "/" + found(t, `PRELOAD-HINT:TYPE=PART,URI="([^"]+)"`, current)
		reload := fmt.Sprintf("%s?_HLS_msn=%d&_HLS_part=%d", media, sequence+1+i/4, i%4)
		delta := reload + "&_HLS_skip=YES"
		waiting := map[string]func() []reply{}
		c.awaitViewers(0)
		for _, uri := range []string{hint, reload, delta} {
			waiting[uri] = crowd(t, viewers, c.url+uri)
			o.await(uri)
		}
		c.awaitViewers(len(waiting) * viewers)
		m.write(framesPerPart)

		for uri, collect := range waiting {
			want := get(t, direct.URL+uri).status(http.StatusOK).body
			for _, got := range collect() {
				got.is(want)
			}
			o.wantAsked(uri, 1)
		}
		// A viewer who learns of the part from the new playlist gets the same copy.
		get(t, c.url+hint).is(get(t, direct.URL+hint).body)
		o.wantAsked(hint, 1)
		current = get(t, direct.URL+reload).text()
	}

	whole := "/" + found(t, `(?m)^(\S+_seg\d+\.mp4)$`, current)
	equal(t, "the newest segment", strings.HasSuffix(whole, fmt.Sprintf("_seg%d.mp4", sequence+1)), true)
	equal(t, "it has a ticket", warm(t, c.url+whole, get(t, direct.URL+whole).body).ticket() != "", true)
	get(t, fmt.Sprintf("%s%s?_HLS_msn=%d", c.url, media, sequence+100)).status(http.StatusBadRequest)
}
