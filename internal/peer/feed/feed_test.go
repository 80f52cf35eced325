package feed

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/peer/site"
)

// open serves files, of which /index is the stream.
func open(t *testing.T, files map[string]string) (*Stream, error) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(files[r.URL.Path]))
	}))
	t.Cleanup(server.Close)
	client, _ := site.New(site.Options{URL: server.URL + "/index"})
	return Open(t.Context(), client)
}

func mpd(attributes, periods string) string {
	return `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + `>` + periods + `</MPD>`
}

func period(attributes, representations string) string {
	return `<Period ` + attributes + `><AdaptationSet mimeType="video/mp4">` + representations + `</AdaptationSet></Period>`
}

func templated(id string, bandwidth int) string {
	return fmt.Sprintf(`<Representation id="%s" bandwidth="%d"><SegmentTemplate duration="2" initialization="%[1]s.mp4" media="%[1]s$Number$.m4s"/></Representation>`, id, bandwidth)
}

// sidx indexes two subsegments of 100 bytes and 2 s.
func sidx() string {
	box := append(binary.BigEndian.AppendUint32(nil, 56), "sidx"...)
	for _, word := range []uint32{0, 1, 1, 0, 0, 2, 100, 2, 0, 100, 2, 0} {
		box = binary.BigEndian.AppendUint32(box, word)
	}
	return string(box)
}

func TestAReaderYieldsWhatAPlayerWouldFetch(t *testing.T) {
	began := time.Now().Add(-24*time.Hour - time.Minute).UTC().Format(time.RFC3339)
	for want, files := range map[string]map[string]string{
		"init.mp4 a.mp4@10+5 a.mp4@15+6 skip skip": {"/index": "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MAP:URI=\"init.mp4\"\n" +
			"#EXTINF:2,\n#EXT-X-BYTERANGE:5@10\na.mp4\n#EXTINF:2,\n#EXT-X-BYTERANGE:6\na.mp4\n#EXT-X-GAP\n#EXTINF:2,\nb.mp4\n" +
			"#EXTINF:2,\nhttp://ads.invalid/c.mp4\n#EXT-X-ENDLIST\n"},
		"high.mp4 high1.m4s big.mp4 big1.m4s": {"/index": mpd(`mediaPresentationDuration="PT4S"`,
			period(`duration="PT2S"`, templated("low", 100)+templated("high", 900))+period(``, templated("small", 200)+templated("big", 800)))},
		"a.mp4@0+4 a.mp4@60+100 a.mp4@160+100": {"/a.mp4": "init" + sidx(), "/index": mpd(`mediaPresentationDuration="PT4S"`, period(``,
			`<Representation id="a"><BaseURL>a.mp4</BaseURL><SegmentBase indexRange="4-59"><Initialization range="0-3"/></SegmentBase></Representation>`))},
		"v.mp4 v22.m4s v23.m4s v24.m4s": {"/index": mpd(`type="dynamic" availabilityStartTime="`+began+`"`,
			period(`start="PT0S"`, strings.Replace(templated("v", 1), `"2"`, `"3600"`, 1)))},
	} {
		stream, err := open(t, files)
		if err != nil {
			t.Fatal(err)
		}
		video, _, _ := stream.Choose(nil)
		var got []string
		add := func(url string, offset, length int64) {
			name := url[strings.LastIndexByte(url, '/')+1:]
			if length > 0 {
				name += fmt.Sprintf("@%d+%d", offset, length)
			}
			if !strings.Contains(strings.Join(got, " "), name) {
				got = append(got, name)
			}
		}
		for reader := stream.Read(video[0]); !reader.Live() || len(reader.queue) > 0; {
			segment, err := reader.Next(t.Context())
			if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				t.Fatal(err)
			}
			for _, init := range segment.Inits {
				add(init.URL, init.Range.Offset, init.Range.Length)
			}
			if segment.Skip {
				got = append(got, "skip")
			} else {
				add(segment.URL, segment.Range.Offset, segment.Range.Length)
			}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestRenditionsAreChosenByNameOrRank(t *testing.T) {
	stream, err := open(t, map[string]string{"/index": `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en",URI="en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Deutsch",LANGUAGE="de",URI="de.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="Text",URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=2000,RESOLUTION=1280x720,AUDIO="a"
720.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=500,RESOLUTION=640x360,AUDIO="a"
360.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=600,RESOLUTION=640x360,AUDIO="a"
360.m3u8
`})
	if err != nil {
		t.Fatal(err)
	}
	for choices, want := range map[string]string{
		"all": "[720p 360p] [English Deutsch]", "best": "[720p] [English]", "worst,de": "[360p] [Deutsch]", "de": "[720p] [Deutsch]", "720p,best": "[720p] [English]",
	} {
		video, audio, err := stream.Choose(strings.Split(choices, ","))
		if got := fmt.Sprint(Names(video), Names(audio)); got != want || err != nil {
			t.Errorf("%s: got %s, %v; want %s", choices, got, err, want)
		}
	}
	if _, _, err := stream.Choose([]string{"4k"}); !Lasting(err) || !strings.Contains(err.Error(), `"720p"`) {
		t.Errorf("an unknown name gave %v", err)
	}
}

func TestTheCursorTellsARestartFromALag(t *testing.T) {
	var c cursor
	for _, step := range []struct {
		name        string
		first, last int64
		want        string
	}{
		{"joining", 10, 15, "[13 14 15]"},
		{"no change", 10, 15, "[]"},
		{"two more", 12, 17, "[16 17]"},
		{"a lagging reply", 11, 16, "[]"},
		{"the same again", 11, 16, "[]"},
		{"caught up", 13, 18, "[18]"},
		{"after an outage", 30, 32, "[30 31 32]"},
		{"a restart", 0, 0, "[0]"},
		{"its run", 0, 5, "[1 2 3 4 5]"},
		{"what may be another restart", 0, 0, "[]"},
		{"and is", 0, 1, "[0 1]"},
	} {
		l, got := Listing{Live: true}, []int64{}
		for i := step.first; i <= step.last; i++ {
			l.Segments = append(l.Segments, Segment{position: i})
		}
		for _, s := range c.advance(l, LiveBehind) {
			got = append(got, s.position)
		}
		if fmt.Sprint(got) != step.want {
			t.Errorf("%s: got %v, want %s", step.name, got, step.want)
		}
	}
}
