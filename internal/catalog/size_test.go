package catalog

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

func heapBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// unevenMPD has a segment list, or else a template, with a timeline of uneven durations.
func unevenMPD(count int, list bool) string {
	p := packager{uneven: true}
	var steps, urls strings.Builder
	for i := range count {
		fmt.Fprintf(&steps, `<S d="%d"/>`, 90*(p.startMs(i+1)-p.startMs(i)))
		fmt.Fprintf(&urls, `<SegmentURL media="s%d.m4s"/>`, i)
	}
	steady := `timescale="90000"><SegmentTimeline>` + steps.String() + `</SegmentTimeline>`
	if list {
		return mpd("", `<SegmentList `+steady+urls.String()+`</SegmentList>`)
	}
	return mpd("", `<SegmentTemplate media="$Time$.m4s" `+steady+`</SegmentTemplate>`)
}

// The default catalog has 11 bytes for each segment of 2,000 playlists of 1,800 and 40 windows of 43,200.
func TestSegmentsTakeFewBytesAndTheCatalogKnowsHowMany(t *testing.T) {
	const titles, length = 10, 1800
	check := func(kind, text string, most float64) {
		e := newEdge(t)
		before := heapBytes()
		for i := range titles {
			e.learn(fmt.Sprintf("/films/title-%d/720p/index", i), text)
		}
		heap := heapBytes() - before
		each := float64(e.size) / (titles * length)
		t.Logf("%s: %.1f bytes for each segment, and %.1f on the heap", kind, each, float64(heap)/(titles*length))
		want(t, kind+": small", each <= most, true)
		want(t, kind+": the heap is within what the catalog counts", heap <= e.size+e.size/10, true)
		runtime.KeepAlive(text)
	}
	for kind, p := range patterned {
		check(kind, p.playlist(0, length, plain)+"#EXT-X-ENDLIST", 9)
	}
	for kind, p := range unpatterned {
		check(kind, p.playlist(0, length, plain)+"#EXT-X-ENDLIST", 130)
	}
	check("SegmentList", unevenMPD(length, true), 8)
	check("SegmentTimeline", unevenMPD(length, false), 8)
}

// slide refreshes a live playlist by delta updates, so that a day passes in a moment.
func (e *edge) slide(target string, p packager, length, refreshes int) {
	e.learn(target, p.playlist(0, length, plain))
	for first := 1; first <= refreshes; first++ {
		e.now = e.now.Add(time.Second + time.Duration(noise(first, 1e9)))
		end := first + length
		delta := fmt.Sprintf("SEQUENCE:%d\n#EXT-X-SKIP:SKIPPED-SEGMENTS=%d\n", first, length-2)
		e.learn(target, strings.Replace(p.playlist(end-2, end, plain), fmt.Sprintf("SEQUENCE:%d\n", end-2), delta, 1))
	}
}

func TestAWindowThatGrewByRefreshesIsPackedToo(t *testing.T) {
	const length = 6000
	e := newEdge(t)
	e.slide("/live/i.m3u8", patterned["a counter"], length, 2*length)
	want(t, "has the oldest in the window", e.find(fmt.Sprintf("/live/s%d.ts", 2*length)).Index, 2*length)
	if each := e.size / length; each > 16 {
		t.Errorf("%d bytes for each segment", each)
	}
}

func BenchmarkRefresh(b *testing.B) {
	for _, length := range []int{6, 900, 43_200} {
		b.Run(fmt.Sprint(length), func(b *testing.B) {
			e := newEdge(b)
			src := e.source("/live/i.m3u8")
			all := e.parse(src, patterned["a counter"].playlist(0, length+b.N, plain))
			b.ReportAllocs()
			b.ResetTimer()
			for first := range b.N {
				m, r := *all, *all.Renditions[0]
				r.Sequence, r.Segments = int64(first), r.Segments[first:first+length]
				m.Fingerprint, m.Renditions = uint64(first+1), []*manifest.Rendition{&r}
				src.Requested, src.Received = src.Requested.Add(2*time.Second), src.Received.Add(2*time.Second)
				e.Learn(src, &m)
			}
		})
	}
}
