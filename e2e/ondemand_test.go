package e2e

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

const (
	hlsOptions  = "-f hls -hls_time 2 -hls_playlist_type vod "
	dashOptions = "-f dash -seg_duration 2 "
	keyPath     = "/secret"
)

var aesKey = files{keyPath: []byte("0123456789abcdef"), "/key.info": []byte("secret\nsecret\n")}

// wantSamePackets plays a stream from an origin of its own, and twice through the edge.
func wantSamePackets(t *testing.T, c *caddy, f files, manifest string) {
	t.Helper()
	want := play(t, newOrigin(t, f.ServeHTTP).URL+manifest)
	for _, cache := range []string{"cold", "warm"} {
		equal(t, "a "+cache+" cache gives the origin's packets", play(t, c.url+manifest) == want, true)
	}
}

func TestSegmentedStreamsPlayAndArePrefetched(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		options string
		// opening is what a player asks for up to its first segment, and next what follows.
		opening []string
		next    string
	}{
		"HLS TS":   {hlsOptions + "a.m3u8", []string{"/a.m3u8", "/a0.ts"}, "/a1.ts"},
		"HLS fMP4": {hlsOptions + "-hls_segment_type fmp4 a.m3u8", []string{"/a.m3u8", "/init.mp4", "/a0.m4s"}, "/a1.m4s"},
		"HLS AES-128": {
			hlsOptions + "-hls_key_info_file key.info a.m3u8", []string{"/a.m3u8", keyPath, "/a0.ts"}, "/a1.ts",
		},
		"HLS with an audio rendition": {
			"-map 0:v -map 1:a " + hlsOptions + "-master_pl_name a.m3u8 -hls_segment_filename r%v-%d.ts -hls_flags independent_segments " +
				"-var_stream_map v:0,agroup:sound\ta:0,agroup:sound r%v.m3u8",
			[]string{"/a.m3u8", "/r1.m3u8", "/r1-0.ts"}, "/r1-1.ts",
		},
		"DASH by number": {
			dashOptions + "-use_timeline 0 a.mpd", []string{"/a.mpd", "/init-stream0.m4s", "/chunk-stream0-00001.m4s"}, "/chunk-stream0-00002.m4s",
		},
		"DASH by time": {
			dashOptions + "-media_seg_name r$RepresentationID$-$Time$.m4s -an a.mpd", []string{"/a.mpd", "/init-stream0.m4s", "/r0-0.m4s"}, "/r0-25600.m4s",
		},
		"DASH by list": {
			dashOptions + "-use_template 0 a.mpd", []string{"/a.mpd", "/init-stream0.m4s", "/chunk-stream0-00001.m4s"}, "/chunk-stream0-00002.m4s",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := pack(t, tc.options, aesKey)
			o := newOrigin(t, f.ServeHTTP)
			c := proxy(t, o)

			for _, path := range tc.opening {
				get(t, c.url+path).is(f[path])
			}
			o.await(tc.next)
			wantSamePackets(t, c, f, tc.opening[0])
			for path, body := range f {
				if aesKey[path] == nil {
					warm(t, c.url+path, body)
				}
				if strings.HasSuffix(path, ".ts") || strings.HasSuffix(path, ".m4s") {
					o.wantAsked(path, 1)
				}
			}
			equal(t, "a segment has a ticket", get(t, c.url+tc.next).ticket() != "", true)
		})
	}
}

func TestAKeyComesFromTheOriginEachTime(t *testing.T) {
	t.Parallel()
	f := pack(t, hlsOptions+"-hls_key_info_file key.info a.m3u8", aesKey)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "public, max-age=3600")
		w.Header().Set("Content-Type", "video/mp2t")
		f.ServeHTTP(w, r)
	})
	c := proxy(t, o, "media *", "ttl 1h")

	// A player that resumes may ask for the key before the edge has seen the playlist.
	for range 2 {
		get(t, c.url+keyPath).is(f[keyPath]).has("Peeredge-Ticket", "")
		get(t, c.url+keyPath).is(f[keyPath]).has("Peeredge-Ticket", "")
		get(t, c.url+"/a.m3u8").is(f["/a.m3u8"])
	}
	o.wantAsked(keyPath, 4)
}

// extent is a range of bytes, without its end.
type extent struct{ start, end int }

func TestSingleFileStreamsPlayAndArePrefetched(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		options, manifest, file string
		// extents returns what a player asks for, in order.
		extents func(f files) []extent
	}{
		"HLS TS":           {hlsOptions + "-hls_flags single_file a.m3u8", "/a.m3u8", "/a.ts", hlsExtents},
		"HLS fMP4":         {hlsOptions + "-hls_flags single_file -hls_segment_type fmp4 a.m3u8", "/a.m3u8", "/a.m4s", hlsExtents},
		"DASH by list":     {dashOptions + "-single_file 1 -an a.mpd", "/a.mpd", "/a-stream0.mp4", dashExtents},
		"DASH SegmentBase": {"-an -movflags dash+global_sidx -frag_duration 2000000 a.mp4", "/a.mpd", "/a.mp4", addSegmentBase},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := pack(t, tc.options, nil)
			extents, body := tc.extents(f), f[tc.file]
			o := newOrigin(t, f.ServeHTTP)
			c := proxy(t, o)

			get(t, c.url+tc.manifest).is(f[tc.manifest])
			for i, e := range extents {
				get(t, c.url+tc.file, byteRange(e.start, e.end)).is(body[e.start:e.end])
				if i == 0 && o.sent(tc.file) >= len(body) {
					t.Errorf("the first range fetched all %d bytes", len(body))
				}
				if i+1 < len(extents) {
					eventually(t, fmt.Sprintf("the prefetch after range %d of %v", i, extents), func() bool { return o.sent(tc.file) >= extents[i+1].end })
				}
			}
			wantSamePackets(t, c, f, tc.manifest)
			get(t, c.url+tc.file).is(body).hit()
			equal(t, "bytes from the origin", o.sent(tc.file), len(body))
		})
	}
}

func numberPairs(pattern string, text []byte) (pairs [][2]int) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(string(text), -1) {
		a, _ := strconv.Atoi(match[1])
		b, _ := strconv.Atoi(match[2])
		pairs = append(pairs, [2]int{a, b})
	}
	return pairs
}

func hlsExtents(f files) (extents []extent) {
	for _, pair := range numberPairs(`(\d+)@(\d+)`, f["/a.m3u8"]) {
		extents = append(extents, extent{pair[1], pair[1] + pair[0]})
	}
	return extents
}

func dashExtents(f files) (extents []extent) {
	for _, pair := range numberPairs(` (?:range|mediaRange)="(\d+)-(\d+)"`, f["/a.mpd"]) {
		extents = append(extents, extent{pair[0], pair[1] + 1})
	}
	return extents
}

// addSegmentBase writes the MPD for a.mp4, since ffmpeg writes none of this kind.
// Its extents are the init section, the index and each fragment.
func addSegmentBase(f files) (extents []extent) {
	body := f["/a.mp4"]
	for at := 0; at < len(body); {
		end := at + int(binary.BigEndian.Uint32(body[at:]))
		switch string(body[at+4 : at+8]) {
		case "ftyp", "sidx", "moof":
			extents = append(extents, extent{at, end})
		case "moov", "mdat":
			extents[len(extents)-1].end = end
		}
		at = end
	}
	f["/a.mpd"] = fmt.Appendf(nil, `<?xml version="1.0"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-on-demand:2011"
		type="static" mediaPresentationDuration="PT8S" minBufferTime="PT2S">
	<Period><AdaptationSet mimeType="video/mp4"><Representation id="0" bandwidth="3000000" codecs="avc1.42c00d">
		<BaseURL>a.mp4</BaseURL>
		<SegmentBase indexRange="%d-%d"><Initialization range="0-%d"/></SegmentBase>
	</Representation></AdaptationSet></Period>
</MPD>`, extents[1].start, extents[1].end-1, extents[0].end-1)
	return extents
}

func TestAPlainMP4WithItsIndexLastPlays(t *testing.T) {
	t.Parallel()
	f := pack(t, "a.mp4", nil)
	wantSamePackets(t, serve(t, "root "+f.onDisk(t), peeredge(), "file_server"), f, "/a.mp4")
}

func TestPrefetchOffFetchesOnlyWhatIsAskedFor(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := proxy(t, o, "prefetch off")

	get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
	for i := range filmSegments {
		path := "/film/" + segment(i)
		o.wantAsked(path, 0)
		get(t, c.url+path).is(f[path]).miss()
		storedFile(t, c.cacheDir(), f[path])
	}
}
