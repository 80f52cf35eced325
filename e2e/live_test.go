package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const liveHLS = "-f hls -hls_time 1 -hls_list_size 2 -hls_flags temp_file live.m3u8"

// awaitManifest polls through the edge until it gets the encoder's current manifest, and that holds text.
func awaitManifest(t *testing.T, c *caddy, e *encoder, name, text string) (got reply) {
	t.Helper()
	e.await(name)
	eventually(t, fmt.Sprintf("%s with %q", name, text), func() bool {
		got = get(t, c.url+"/"+name)
		return bytes.Equal(got.body, e.await(name)) && strings.Contains(got.text(), text)
	})
	return got
}

func TestLiveHLSAdvancesAndEnds(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := serve(t, "root "+dir, peeredge(), "file_server")
	e := startEncoder(t, dir, "testsrc", liveHLS)

	for i := range 5 {
		name := fmt.Sprintf("live%d.ts", i)
		get(t, c.url+"/"+name).status(http.StatusNotFound) // asking too soon must not hide it later
		e.feed(i + 2)
		// Half of a one-second target duration, in whole seconds.
		awaitManifest(t, c, e, "live.m3u8", name).has("Cache-Control", "max-age=0")
		equal(t, name+" has a ticket", warm(t, c.url+"/"+name, e.await(name)).ticket() != "", true)
	}
	e.finish()
	awaitManifest(t, c, e, "live.m3u8", "#EXT-X-ENDLIST")
}

func TestARestartedEncoderReplacesItsSegments(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := serve(t, "root "+dir, peeredge(), "file_server")

	for _, picture := range []string{"testsrc", "smptebars"} {
		e := startEncoder(t, dir, picture, liveHLS)
		for i := range 4 {
			name := fmt.Sprintf("live%d.ts", i)
			e.feed(i + 2)
			awaitManifest(t, c, e, "live.m3u8", name)
			warm(t, c.url+"/"+name, e.await(name))
		}
		e.kill()
		for name := range readFiles(t, dir) {
			check(t, os.Remove(filepath.Join(dir, name)))
		}
	}
	contains(t, c.awaitLog("the encoder restarted"), "/live.m3u8")
}

func TestASegmentReadWhileItIsWrittenIsNotKeptHalf(t *testing.T) {
	t.Parallel()
	const header = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nseg0.ts\n"
	whole := noise("live", segmentBytes)
	dir := files{"/live.m3u8": []byte(header), "/seg1.ts": whole[:segmentBytes/2]}.onDisk(t)
	c := serve(t, "root "+dir, peeredge(), "file_server")

	get(t, c.url+"/live.m3u8").is([]byte(header))
	get(t, c.url+"/seg1.ts").is(whole[:segmentBytes/2]).has("Peeredge-Ticket", "")
	check(t, os.WriteFile(filepath.Join(dir, "seg1.ts"), whole, 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "live.m3u8"), []byte(header+"#EXTINF:1,\nseg1.ts\n"), 0o600))
	eventually(t, "the listing", func() bool { return strings.Contains(get(t, c.url+"/live.m3u8").text(), "seg1.ts") })
	warm(t, c.url+"/seg1.ts", whole)
}

func dashSegment(number int) string { return fmt.Sprintf("chunk-stream0-%05d.m4s", number) }

func TestLiveDASHAdvancesAndEnds(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := serve(t, "root "+dir, peeredge(), "file_server")
	e := startEncoder(t, dir, "testsrc", "-tag:v avc1 -f dash -seg_duration 1 -window_size 3 live.mpd")

	for number := 1; number <= 4; number++ {
		e.feed(number + 1)
		body := e.await(dashSegment(number))
		awaitManifest(t, c, e, "live.mpd", `type="dynamic"`)
		warm(t, c.url+"/init-stream0.m4s", e.await("init-stream0.m4s"))
		warm(t, c.url+"/"+dashSegment(number), body)
	}
	e.finish()
	awaitManifest(t, c, e, "live.mpd", `type="static"`)
}

// growing serves dir, and sends a segment that ffmpeg is still writing in chunks as it grows.
func growing(dir string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		name := filepath.Join(dir, filepath.Base(r.URL.Path))
		file, err := os.Open(name + ".tmp")
		if err != nil || filepath.Ext(name) != ".m4s" {
			file.Close()
			http.ServeFile(w, r, name)
			return
		}
		defer file.Close()
		w.Header().Set("Content-Type", "video/iso.segment")
		for ; r.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
			_, unfinished := os.Stat(name)
			chunk, _ := io.ReadAll(file)
			if flush(w, chunk); unfinished == nil {
				return
			}
		}
	}
}

func TestLowLatencyDASHStreamsOneFillToAllViewers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	o := newOrigin(t, growing(dir))
	c := proxy(t, o)
	e := startEncoder(t, dir, "testsrc", "-tag:v avc1 -f dash -seg_duration 2 -streaming 1 -ldash 1 -use_timeline 0 live.mpd")
	name := dashSegment(2)

	e.feed(3)
	e.await(dashSegment(1))
	e.await(name + ".tmp")
	contains(t, get(t, c.url+"/live.mpd").text(), `type="dynamic"`, `availabilityTimeComplete="false"`)
	// The encoder cannot end the segment before it is fed again.
	var viewers []io.Reader
	for range 4 {
		body, opening := open(t, c.url+"/"+name).Body, make([]byte, 50_000)
		_, err := io.ReadFull(body, opening)
		check(t, err)
		viewers = append(viewers, io.MultiReader(bytes.NewReader(opening), body))
	}
	e.feed(5)
	for _, viewer := range viewers {
		got, err := io.ReadAll(viewer)
		check(t, err)
		equal(t, "a viewer has the encoder's bytes", bytes.Equal(got, e.await(name)), true)
	}
	warm(t, c.url+"/"+name, e.await(name))
	o.wantAsked("/"+name, 1)
}
