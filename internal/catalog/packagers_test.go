package catalog

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"
)

// A packager writes playlists as some real one does. What it says of a segment depends
// only on the segment's number.
type packager struct {
	// name takes a segment's number, and its start in milliseconds.
	name func(i int, ms int64) string
	// uneven durations vary by up to half a second.
	uneven, dated bool
	// ranges says that segments are byte ranges. Each adEvery segments, five of an advertisement come.
	ranges  bool
	adEvery int
}

func byNumber(format string) func(int, int64) string {
	return func(i int, _ int64) string { return fmt.Sprintf(format, i) }
}

func noise(i, below int) int64 {
	return int64((uint64(i) * 0x9e3779b97f4a7c15 >> 20) * uint64(i|1) >> 8 % uint64(below))
}

func clock(ms int64) time.Time { return epoch.Add(time.Duration(ms) * time.Millisecond) }

var patterned = map[string]packager{
	"a counter":             {name: byNumber("s%d.ts")},
	"zero padding":          {name: byNumber("seg_%03d_v1.m4s"), dated: true},
	"a counter in a folder": {name: byNumber("%d/720p.ts")},
	"a counter in a query":  {name: byNumber("get?v=2&n=%d&q=hd")},
	"a constant query":      {name: byNumber("media_%d.ts?v=17&token=t"), uneven: true},
	"steady timestamps":     {name: func(_ int, ms int64) string { return fmt.Sprint("t", clock(ms).UnixNano(), ".m4s") }},
	"uneven timestamps":     {name: func(_ int, ms int64) string { return fmt.Sprint("t", 90*clock(ms).UnixMilli(), ".ts") }, uneven: true, dated: true},
	"a time and a counter":  {name: func(i int, ms int64) string { return fmt.Sprintf("%s_%05d.ts", clock(ms).Format("20060102T150405"), i) }, uneven: true},
	"one file":              {name: func(int, int64) string { return "all.mp4" }, ranges: true, uneven: true},
	"ten ranges to a file":  {name: func(i int, _ int64) string { return fmt.Sprint("f", i/10, ".ts") }, ranges: true},
	"ad breaks":             {name: byNumber("s%d.ts"), adEvery: 300, uneven: true, dated: true},
}

var unpatterned = map[string]packager{
	"hashes": {name: func(i int, _ int64) string { return fmt.Sprintf("%.16x.ts", sha256.Sum256(fmt.Append(nil, i))) }},
	"signatures": {name: func(i int, _ int64) string {
		return fmt.Sprintf("s%d.ts?sig=%.16x", i, sha256.Sum256(fmt.Append(nil, i)))
	}},
}

func (p packager) startMs(i int) int64 {
	if p.uneven {
		return 2000*int64(i) + noise(i, 500)
	}
	return 2000 * int64(i)
}

// playlist lists the segments from first up to end. Dress makes a URI of each name.
func (p packager) playlist(first, end int, dress func(name string) string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	offset := func(i int) int64 { return 400_000*int64(i) + noise(i, 300_000) }
	for i := first; i < end; i++ {
		name, inBreak := p.name(i, p.startMs(i)), -1
		if p.adEvery > 0 {
			inBreak = (i + p.adEvery/2) % p.adEvery
		}
		if 0 <= inBreak && inBreak < 5 {
			name = fmt.Sprintf("/ads/%d/ad%d.ts", i/p.adEvery%3, inBreak)
		}
		if inBreak == 0 || inBreak == 5 {
			text.WriteString("#EXT-X-DISCONTINUITY\n")
		}
		if p.dated && (i == first || inBreak == 0 || inBreak == 5) {
			text.WriteString("#EXT-X-PROGRAM-DATE-TIME:" + clock(p.startMs(i)).Format(time.RFC3339Nano) + "\n")
		}
		if p.ranges {
			fmt.Fprintf(&text, "#EXT-X-BYTERANGE:%d@%d\n", offset(i+1)-offset(i), offset(i))
		}
		fmt.Fprintf(&text, "#EXTINF:%.3f,\n%s\n", float64(p.startMs(i+1)-p.startMs(i))/1000, dress(name))
	}
	return text.String()
}

func plain(name string) string { return name }
