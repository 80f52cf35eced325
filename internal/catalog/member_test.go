package catalog

import (
	"testing"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestQualityFollowsScoresOrElseBitrates(t *testing.T) {
	e := newEdge(t)
	quality := func(name string) float64 {
		m, _ := e.Member(site, "", name, manifest.Range{}, e.now)
		return m.Quality
	}
	for _, name := range []string{"a", "b", "c"} {
		e.learn("/"+name+".m3u8", "#EXTM3U\n#EXTINF:2,\n"+name+".ts\n#EXT-X-ENDLIST\n")
	}
	want(t, "without a multivariant playlist", quality("/a.ts"), 0.0)
	e.learn("/main.m3u8", `#EXTM3U
#EXT-X-STREAM-INF:BANDWIDTH=1024,SCORE=4
a.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=4096,SCORE=2.0
b.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=256,SCORE=NaN
c.m3u8
`)
	want(t, "HLS", [...]float64{quality("/a.ts"), quality("/b.ts"), quality("/c.ts")}, [...]float64{12, 6, 8})

	e.learn("/a.mpd", `<MPD mediaPresentationDuration="PT2S"><Period><AdaptationSet>
		<SegmentTemplate media="$RepresentationID$$Number$.m4s" duration="2"/>
		<Representation id="a" bandwidth="1024" qualityRanking="1"/>
		<Representation id="b" bandwidth="4096" qualityRanking="3"/>
		<Representation id="c" bandwidth="256"/>
	</AdaptationSet></Period></MPD>`)
	want(t, "DASH", [...]float64{quality("/a1.m4s"), quality("/b1.m4s"), quality("/c1.m4s")}, [...]float64{12, 6, 8})
}
