package e2e

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// source is eight seconds with a key frame each second. The picture is padded to
// 3 Mbit/s, so that a single file spans several slices.
func source(pattern string) string {
	return "-f lavfi -i " + pattern + "=size=160x90:rate=25 -f lavfi -i sine -t 8 -c:v libx264 -preset ultrafast -pix_fmt yuv420p " +
		"-g 25 -sc_threshold 0 -b:v 3M -maxrate 3M -bufsize 1M -x264-params nal-hrd=cbr -c:a aac -b:a 32k "
}

// ffmpegIn splits args at spaces. A tab stands for a space within an argument.
func ffmpegIn(t *testing.T, dir, args string) *exec.Cmd {
	cmd := exec.CommandContext(bounded(t), "ffmpeg", "-v", "error", "-nostdin")
	for arg := range strings.SplitSeq(args, " ") {
		cmd.Args = append(cmd.Args, strings.ReplaceAll(arg, "\t", " "))
	}
	// An empty environment names no proxy.
	cmd.Dir, cmd.Env, cmd.Stderr, cmd.SysProcAttr = dir, []string{}, new(output), withParent()
	return cmd
}

func ffmpeg(t *testing.T, dir, args string) (stdout string) {
	t.Helper()
	cmd := ffmpegIn(t, dir, args)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("ffmpeg %s: %v\n%s", args, err, cmd.Stderr)
	}
	return string(out)
}

// pack returns what ffmpeg writes with these output options, beside the given files.
func pack(t *testing.T, options string, given files) files {
	t.Helper()
	dir := given.onDisk(t)
	ffmpeg(t, dir, source("testsrc")+options)
	return readFiles(t, dir)
}

// play returns the checksum of each packet that ffmpeg reads from url.
func play(t *testing.T, url string) string {
	t.Helper()
	packets := ffmpeg(t, "", "-i "+url+" -map 0 -c copy -f framecrc -")
	// Its DASH reader may stop a segment short, whoever serves it.
	if n := strings.Count(packets, "\n"); n < 6*25 {
		t.Fatalf("%s: got %d packets, want six seconds or more", url, n)
	}
	return packets
}

// encoder is a live ffmpeg whose clock is the test: it packages what it is fed.
type encoder struct {
	t       *testing.T
	dir     string
	cmd     *exec.Cmd
	input   io.WriteCloser
	seconds files
	fed     int
}

func startEncoder(t *testing.T, dir, pattern, options string) *encoder {
	t.Helper()
	scratch := t.TempDir()
	ffmpeg(t, scratch, source(pattern)+"-an -f hls -hls_time 1 -hls_segment_filename %d.ts all.m3u8")
	e := &encoder{t: t, dir: dir, seconds: readFiles(t, scratch)}
	e.cmd = ffmpegIn(t, dir, "-probesize 100000 -analyzeduration 100000 -f mpegts -i pipe:0 -c copy -b:v 3M "+options)
	var err error
	e.input, err = e.cmd.StdinPipe()
	check(t, err)
	check(t, e.cmd.Start())
	t.Cleanup(e.kill)
	return e
}

// feed gives the encoder its source up to this second.
func (e *encoder) feed(second int) {
	e.t.Helper()
	for ; e.fed < second; e.fed++ {
		if _, err := e.input.Write(e.seconds["/"+strconv.Itoa(e.fed)+".ts"]); err != nil {
			e.t.Fatalf("feeding ffmpeg: %v\n%s", err, e.cmd.Stderr)
		}
	}
}

// await returns a file once it exists. The encoder renames each into place.
func (e *encoder) await(name string) (data []byte) {
	e.t.Helper()
	eventually(e.t, "ffmpeg to write "+name, func() bool {
		data, _ = os.ReadFile(filepath.Join(e.dir, name))
		return len(data) > 0
	})
	return data
}

func (e *encoder) finish() {
	e.t.Helper()
	e.input.Close()
	check(e.t, e.cmd.Wait())
}

func (e *encoder) kill() {
	e.cmd.Process.Kill()
	e.cmd.Wait()
}
