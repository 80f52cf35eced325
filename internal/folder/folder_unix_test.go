//go:build unix

package folder

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"syscall"
	"testing"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	media = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST\n"
	mpd   = `<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011"></MPD>`
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func tree(t *testing.T, files map[string]string) string {
	root := t.TempDir()
	for name, text := range files {
		must(t, os.MkdirAll(filepath.Dir(root+name), 0o700))
		must(t, os.WriteFile(root+name, []byte(text), 0o600))
	}
	return root
}

func TestOnlyTopManifestsAreStreams(t *testing.T) {
	root := tree(t, map[string]string{
		"/50% #1?/Top.M3U8": "\ufeff#EXTM3U\n" + `#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="a",URI="/sound/é.m3u8?v=1"` + "\n" +
			`#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"` + "\n" +
			"#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO=\"a\"\nlow%20one/v.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\n../high one.m3u8\n" +
			"#EXT-X-STREAM-INF:BANDWIDTH=3\nhttps://cdn.example.com/lone.m3u8\n",
		"/50% #1?/low one/v.m3u8": media, "/50% #1?/frames.m3u8": media, "/high one.m3u8": media, "/sound/é.m3u8": media,
		"/lone.m3u8": media, "/dash/film.MPD": mpd, "/folder.m3u8/clip.MP4": "",
		"/songs.m3u": "#EXTM3U\n#EXTINF:200,A song\na.mp3\n", "/empty.m3u8": "", "/page.mpd": "<html>", "/.trash/old.m3u8": media,
	})
	must(t, syscall.Mkfifo(root+"/pipe.m3u8", 0o600))
	for link, target := range map[string]string{
		"/loop": root, "/alias": "dash", "/broken.m3u8": "absent", "/outside": tree(t, map[string]string{"/x.m3u8": media}),
	} {
		must(t, os.Symlink(target, root+link))
	}
	want := Contents{PlainVideos: 1, Streams: []Stream{
		{"/50% #1?/Top.M3U8", manifest.HLS}, {"/dash/film.MPD", manifest.DASH}, {"/lone.m3u8", manifest.HLS}, {"/outside/x.m3u8", manifest.HLS},
	}}
	if got := Search(t.Context(), root, 100); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestASearchStopsAtItsBoundsAndSaysSo(t *testing.T) {
	files := map[string]string{"/top.m3u8": media}
	for i := range 20 {
		files[fmt.Sprintf("/deep/%d.m3u8", i)] = media
	}
	root := tree(t, files)
	if got := Search(t.Context(), root, 7); !got.Partial || len(got.Streams) != 6 || got.Streams[5].Path != "/top.m3u8" {
		t.Errorf("with 7 entries: %+v", got)
	}
	if got := Search(t.Context(), root, 22); got.Partial || len(got.Streams) != 21 {
		t.Errorf("with all 22 entries: %+v", got)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if got := Search(ended, root, 100); !got.Partial || len(got.Streams) != 0 {
		t.Errorf("out of time: %+v", got)
	}
}
