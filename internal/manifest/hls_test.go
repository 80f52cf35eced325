package manifest

import (
	"fmt"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// playlist joins lines that are written with "; " between them.
func playlist(lines string) string { return "#EXTM3U\n" + strings.ReplaceAll(lines, "; ", "\n") + "\n" }

type listingCase struct{ name, text, want string }

var hlsCases = []listingCase{
	{"segments", playlist(`#EXTINF:4,; a.ts; #EXTINF:4.5,a title, with commas; ../b.ts?x=1; #EXTINF:4; //cdn.example/c.ts; #EXT-X-ENDLIST`),
		"segment a.ts; segment https://video.example/b.ts?x=1; segment https://cdn.example/c.ts"},
	{"comments and unknown tags", playlist(`# a comment; #EXTINF:4,; #EXT-X-CUE-OUT:30; #EXT-X-BITRATE:800; a.ts`), "segment a.ts"},
	{"spaces and accents", playlist(`#EXT-X-MAP:URI="début 1.mp4"; #EXTINF:4,; été 1.ts?n=é 1`),
		"init d%C3%A9but%201.mp4; segment %C3%A9t%C3%A9%201.ts?n=%C3%A9%201"},
	{"implied offsets", playlist(`#EXTINF:4,; #EXT-X-BYTERANGE:100@50; f.ts; #EXT-X-BYTERANGE:200; #EXTINF:4,; f.ts; #EXTINF:4,; #EXT-X-BYTERANGE:5; f.ts`),
		"segment f.ts 100@50; segment f.ts 200@150; segment f.ts 5@350"},
	{"a range covers one segment", playlist(`#EXTINF:4,; #EXT-X-BYTERANGE:100; f.ts; #EXTINF:4,; g.ts`), "segment f.ts 100@0; segment g.ts"},
	{"maps", playlist(`#EXT-X-MAP:URI="f.mp4",BYTERANGE="700@0"; #EXTINF:4,; a.m4s; #EXT-X-MAP:URI="ad.mp4"; #EXTINF:4,; b.m4s; ` +
		`#EXT-X-MAP:BYTERANGE="700",URI="f.mp4"; #EXTINF:4,; c.m4s`),
		"init f.mp4 700@0; init ad.mp4; segment a.m4s; segment b.m4s; segment c.m4s"},
	{"keys", playlist(`#EXT-X-KEY:METHOD=AES-128,URI="k?a=1,b=2",IV=0x01; #EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://id"; #EXTINF:4,; a.ts; ` +
		`#EXT-X-KEY:METHOD=NONE; #EXTINF:4,; b.ts; #EXT-X-KEY:METHOD=AES-128,URI="k?a=1,b=2"; #EXTINF:4,; c.ts`),
		"key k?a=1,b=2; key skd://id; segment a.ts; segment b.ts; segment c.ts"},
	{"gaps", playlist(`#EXT-X-GAP; #EXTINF:4,; a.ts; #EXTINF:4,; b.ts; #EXTINF:4,; #EXT-X-GAP; c.ts`), "segment a.ts gap; segment b.ts; segment c.ts gap"},
	{"variables", playlist(`#EXT-X-DEFINE:NAME="dir",VALUE="v1"; #EXT-X-DEFINE:NAME="size",VALUE="9"; #EXT-X-DEFINE:NAME="none",VALUE=""; ` +
		`#EXT-X-KEY:METHOD=AES-128,URI="{$dir}/k"; #EXT-X-MAP:URI="{$dir}/i.mp4",BYTERANGE="{$size}@0"; #EXTINF:4,; {$dir}/{$dir}{$none}.m4s`),
		"key v1/k; init v1/i.mp4 9@0; segment v1/v1.m4s"},
	{"an unused import", playlist(`#EXT-X-DEFINE:IMPORT="t"; #EXTINF:4,; a.ts`), "segment a.ts"},
	{"parts and hints", playlist(`#EXT-X-PART:DURATION=1,URI="1a.mp4"; #EXT-X-PART:DURATION=1,URI="1b.mp4",GAP=YES; #EXTINF:2,; 1.mp4; ` +
		`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="2a.mp4"; #EXT-X-PRELOAD-HINT:TYPE=MAP,URI="i.mp4"; ` +
		`#EXT-X-PRELOAD-HINT:TYPE=KEY,METHOD=AES-128,URI="k"; #EXT-X-RENDITION-REPORT:URI="other.m3u8",LAST-MSN=1`),
		"key k; init i.mp4 hint; segment 1.mp4; part 1a.mp4; part 1b.mp4 gap; part 2a.mp4 hint"},
	{"parts by range", playlist(`#EXT-X-PART:DURATION=1,URI="1.mp4",BYTERANGE="10@0"; #EXT-X-PART:DURATION=1,URI="1.mp4",BYTERANGE=20; #EXTINF:2,; 1.mp4; ` +
		`#EXT-X-PART:DURATION=1,URI="2.mp4",BYTERANGE="30"; #EXT-X-PRELOAD-HINT:TYPE=PART,URI="2.mp4",BYTERANGE-START=30`),
		"segment 1.mp4; part 1.mp4 10@0; part 1.mp4 20@10; part 2.mp4 30@0; part 2.mp4 -1@30 hint"},
	{"parts of one file", playlist(`#EXTINF:2,; #EXT-X-BYTERANGE:90@10; f.mp4; #EXT-X-PART:DURATION=1,URI="f.mp4",BYTERANGE="5"; ` +
		`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="f.mp4",BYTERANGE-START=105,BYTERANGE-LENGTH=7`),
		"segment f.mp4 90@10; part f.mp4 5@100; part f.mp4 7@105 hint"},
	{"multivariant", multivariant,
		"key k; playlist en.m3u8; playlist fr.m3u8; playlist low.m3u8; playlist frames.m3u8; playlist sound.m3u8; playlist tiles.m3u8"},
}

var multivariant = playlist(`#EXT-X-SESSION-KEY:METHOD=AES-128,URI="k"; ` +
	`#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English, stereo",LANGUAGE="en",URI="en.m3u8"; ` +
	`#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="Français",LANGUAGE="fr",URI="fr.m3u8"; ` +
	`#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="cc",INSTREAM-ID="CC1"; ` +
	`#EXT-X-STREAM-INF:AVERAGE-BANDWIDTH=1,BANDWIDTH=800000,CODECS="mp4a.40.2,avc1.4d401e",RESOLUTION=640x360,AUDIO="a"; low.m3u8; ` +
	`#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9000,URI="frames.m3u8"; ` +
	`#EXT-X-STREAM-INF:BANDWIDTH=64000,CODECS="mp4a.40.2"; sound.m3u8; ` +
	`#EXT-X-STREAM-INF:BANDWIDTH=900000, RESOLUTION=640x360; low.m3u8; ` +
	`#EXT-X-IMAGE-STREAM-INF:BANDWIDTH=100,URI="tiles.m3u8"`)

func TestHLSListings(t *testing.T) {
	for _, c := range hlsCases {
		t.Run(c.name, func(t *testing.T) { wantListed(t, parse(t, c.text), epoch, c.want) })
	}
}

func want(t rapid.TB, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func TestAMultivariantPlaylistDescribesItsRenditions(t *testing.T) {
	m := parse(t, multivariant)
	var got []Rendition
	for _, r := range m.Renditions {
		got = append(got, *r)
	}
	want(t, "renditions", got, []Rendition{
		{ID: "English, stereo", Track: Audio, Language: "en", Playlist: folder + "en.m3u8"},
		{ID: "Français", Track: Subtitles, Language: "fr", Playlist: folder + "fr.m3u8"},
		{Track: Video, Bandwidth: 800000, Codecs: "mp4a.40.2,avc1.4d401e", Resolution: "640x360", Playlist: folder + "low.m3u8"},
		{Track: IFrames, Bandwidth: 9000, Playlist: folder + "frames.m3u8"},
		{Track: Audio, Bandwidth: 64000, Codecs: "mp4a.40.2", Playlist: folder + "sound.m3u8"},
		{Track: Video, Bandwidth: 900000, Resolution: "640x360", Playlist: folder + "low.m3u8"},
		{Track: Images, Bandwidth: 100, Playlist: folder + "tiles.m3u8"},
	})
	want(t, "multivariant and not live", m.Multivariant && !m.Live, true)
	want(t, "encryption", m.Encryption, []string{"AES-128"})
}

func TestAPlaylistSaysWhetherItMayChange(t *testing.T) {
	type state struct {
		live, event bool
		target      time.Duration
		track       Track
	}
	for lines, expected := range map[string]state{
		"#EXT-X-TARGETDURATION:4; #EXTINF:4.4,; a.ts":                  {live: true, target: 4 * time.Second},
		"#EXT-X-PLAYLIST-TYPE:EVENT; #EXTINF:3,; a.ts":                 {live: true, event: true, target: 3 * time.Second},
		"#EXT-X-PLAYLIST-TYPE:EVENT; #EXTINF:3,; a.ts; #EXT-X-ENDLIST": {event: true, target: 3 * time.Second},
		"#EXT-X-PLAYLIST-TYPE:VOD; #EXTINF:3,; a.ts":                   {live: true, target: 3 * time.Second},
		"#EXT-X-ENDLIST; #EXT-X-I-FRAMES-ONLY; #EXTINF:3,; a.ts":       {target: 3 * time.Second, track: IFrames},
		"#EXT-X-VERSION:3": {live: true, target: fallbackTarget},
	} {
		m := parse(t, playlist(lines))
		want(t, lines, state{m.Live, m.Event, m.TargetDuration, m.Renditions[0].Track}, expected)
	}
}

func TestDatesRunOnUntilADiscontinuity(t *testing.T) {
	m := parse(t, playlist(`#EXT-X-MEDIA-SEQUENCE:7; #EXT-X-PROGRAM-DATE-TIME:2030-01-01T01:00:00.250+0100; #EXTINF:1.5,; a; #EXTINF:2,; b; `+
		`#EXT-X-DISCONTINUITY; #EXTINF:2,; c`))
	want(t, "segments", m.Renditions[0].Segments, []Item{
		{URL: folder + "a", Sequence: 7, Duration: 1500 * time.Millisecond, Date: epoch.UnixMilli() + 250},
		{URL: folder + "b", Sequence: 8, Start: 1500 * time.Millisecond, Duration: 2 * time.Second, Date: epoch.UnixMilli() + 1750},
		{URL: folder + "c", Sequence: 9, Start: 3500 * time.Millisecond, Duration: 2 * time.Second, Discontinuity: true},
	})
}

func TestADeltaUpdateNumbersItsSegmentsAfterThoseSkipped(t *testing.T) {
	m := parse(t, playlist(`#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL=12,PART-HOLD-BACK=3,HOLD-BACK=6; #EXT-X-PART-INF:PART-TARGET=1.0; `+
		`#EXT-X-MEDIA-SEQUENCE:10; #EXT-X-SKIP:SKIPPED-SEGMENTS=3; #EXTINF:2,; 13; #EXT-X-PART:DURATION=1,URI="14a"; #EXT-X-PART:DURATION=1,URI="14b"; `+
		`#EXTINF:2,; 14; #EXT-X-PART:DURATION=1,URI="15a"; #EXT-X-PRELOAD-HINT:TYPE=PART,URI="15b"`))
	want(t, "places", places(m, epoch), "13 0s+2s; 14 2s+2s; 14 2s+1s; 14 3s+1s; 15 4s+1s; 15 5s+0s")
	want(t, "window", []int64{m.Renditions[0].Sequence, m.Renditions[0].Skipped}, []int64{10, 3})
	want(t, "control", m.ServerControl, ServerControl{true, 12 * time.Second, 6 * time.Second, 3 * time.Second})
	want(t, "low latency", m.LowLatency && m.PartTarget == time.Second, true)
}

// places spells each segment and part as "number start+duration".
func places(m *Manifest, now time.Time) string {
	var all []string
	for item := range m.Items(now) {
		if item.Kind == KindSegment || item.Kind == KindPart {
			all = append(all, fmt.Sprintf("%d %v+%v", item.Sequence, item.Start, item.Duration))
		}
	}
	return strings.Join(all, "; ")
}

func TestVariablesComeFromTheParentAndTheQuery(t *testing.T) {
	base, _ := url.Parse(folder + "i.m3u8?x=1&token=a%2Fb+c")
	text := []byte(playlist(`#EXT-X-DEFINE:IMPORT="dir"; #EXT-X-DEFINE:QUERYPARAM="token"; #EXTINF:4,; {$dir}/a.ts?t={$token}`))
	fingerprints := map[uint64]bool{}
	for dir, listed := range map[string]string{"v1": "v1", "{$token}": "%7B$token%7D"} {
		m, err := Parse(text, base, Options{Imports: map[string]string{"dir": dir, "unused": "x"}})
		if err != nil {
			t.Fatal(err)
		}
		wantListed(t, m, epoch, "segment "+listed+"/a.ts?t=a/b+c")
		want(t, "variables", m.Variables, map[string]string{"dir": dir, "token": "a/b+c"})
		fingerprints[m.Fingerprint] = true
	}
	want(t, "fingerprints", len(fingerprints), 2)
}

func TestDurationsSurviveTheLibrarysBatches(t *testing.T) {
	for _, count := range []int{batchSize - 1, batchSize, 2*batchSize + 1} {
		var text strings.Builder
		for i := range count {
			fmt.Fprintf(&text, "#EXTINF:%d,\ns.ts\n", i+1)
		}
		segments := parse(t, playlist(text.String())).Renditions[0].Segments
		want(t, "count", len(segments), count)
		for i, s := range segments {
			if s.Duration != time.Duration(i+1)*time.Second {
				t.Fatalf("segment %d of %d lasts %v", i, count, s.Duration)
			}
		}
	}
}
