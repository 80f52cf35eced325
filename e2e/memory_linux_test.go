package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"golang.org/x/sys/unix"
)

// capMemory has the kernel refuse Caddy any memory past so many bytes, which ends a Go program.
func (c *caddy) capMemory(bytes uint64) {
	c.t.Helper()
	check(c.t, unix.Prlimit(c.process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: bytes, Max: bytes}, nil))
}

// cappedProxy gives Caddy two threads to run on, since their stacks count against the cap.
func cappedProxy(t *testing.T, o *origin, bytes uint64) *caddy {
	t.Helper()
	c := newCaddy(t)
	c.env = []string{"GOMAXPROCS=2"}
	c.write(c.site(peeredge("memory 32MiB", "disk off"), o.proxy()))
	c.start()
	c.capMemory(bytes)
	return c
}

// unnamed is how a connection ends whose close frame has not been answered in a second.
const unnamed = "cut"

// refusalOf lets misbehave write to a new connection, and returns the reason for which the tracker closes it.
func refusalOf(ctx context.Context, url string, misbehave func(*websocket.Conn)) string {
	socket, _, err := websocket.Dial(ctx, url, &websocket.DialOptions{HTTPClient: client, Subprotocols: []string{"peeredge.v1"}})
	if err != nil {
		return err.Error()
	}
	var writing sync.WaitGroup
	defer writing.Wait()
	defer socket.CloseNow()
	writing.Go(func() { misbehave(socket) })
	for err == nil {
		_, _, err = socket.Read(ctx)
	}
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return closed.Reason
	}
	if ctx.Err() != nil {
		return "none"
	}
	return unnamed
}

// This test and the next would starve the viewers of any that ran beside them.
func TestBadTrackerMessagesAreRefusedByNameUnderAMemoryCap(t *testing.T) {
	f := film("capped", "")
	c := cappedProxy(t, newOrigin(t, f.ServeHTTP), 384*mebibyte)
	get(t, c.url+"/index.m3u8")
	ticket := warm(t, c.url+"/seg0.ts", f["/seg0.ts"]).ticket()
	ctx := bounded(t)
	say := func(kind websocket.MessageType, text string, times int) func(*websocket.Conn) {
		message := []byte(text)
		return func(socket *websocket.Conn) {
			for i := 0; i < times && socket.Write(ctx, kind, message) == nil; i++ {
			}
		}
	}
	// The message never ends, so the refusal cannot have waited for all of it.
	unending := func(socket *websocket.Conn) {
		if w, err := socket.Writer(ctx, websocket.MessageText); err == nil {
			w.Write(make([]byte, mebibyte))
		}
	}
	cases := map[string]struct {
		misbehave func(*websocket.Conn)
		want      string
	}{
		"an unending message": {unending, "too-large"},
		"one byte too many":   {say(websocket.MessageText, strings.Repeat(" ", 64<<10-1)+"{}", 1), "too-large"},
		"deep JSON":           {say(websocket.MessageText, `{"type":"signal","to":"x","data":`+strings.Repeat("[", 60_000), 1), "malformed"},
		"a wrong field":       {say(websocket.MessageText, `{"type":"lookup","id":-1,"url":7}`, 1), "malformed"},
		"a binary frame":      {say(websocket.MessageBinary, `{"type":"status","uplink":1}`, 1), "malformed"},
		"a flood":             {say(websocket.MessageText, `{"type":"lookup","id":1,"url":"/seg0.ts"}`, 10_000), "too-frequent"},
	}
	for name, tc := range cases {
		equal(t, "refusal of "+name, refusalOf(ctx, c.url+"/.peeredge/ws", tc.misbehave), tc.want)
	}
	var all sync.WaitGroup
	for name, tc := range cases {
		for range 50 {
			all.Go(func() {
				if got := refusalOf(ctx, c.url+"/.peeredge/ws", tc.misbehave); got != unnamed {
					equal(t, "refusal of "+name+" in a crowd", got, tc.want)
				}
			})
		}
	}
	get(t, c.url+"/seg0.ts").is(f["/seg0.ts"])
	all.Wait()
	equal(t, "reply to a good viewer", connect(t, c.url+"/.peeredge/ws").join(ticket).Type, "joined")
}

func TestManifestsPastTheLimitsPassUnreadUnderAMemoryCap(t *testing.T) {
	const each = 12
	filler := func(size int) []byte {
		return append([]byte("#EXTM3U\n"), bytes.Repeat([]byte("#"+strings.Repeat("x", 1022)+"\n"), size>>10)...)
	}
	large := filler(17 * mebibyte)
	bad := files{
		"/large.m3u8": large, "/unsized.m3u8": large, "/bomb.m3u8": gzipped(large),
		"/long.m3u8": []byte("#EXTM3U\n" + strings.Repeat("#EXTINF:1,\na\n", 500_001)),
		"/deep.mpd":  []byte("<MPD>" + strings.Repeat("<Period>", 1_000_000)),
		"/long.mpd": []byte(`<MPD mediaPresentationDuration="P9999D"><Period><AdaptationSet><Representation id="0">` +
			`<SegmentTemplate duration="1" media="$Number$.m4s"/></Representation></AdaptationSet></Period></MPD>`),
	}
	good := film("capped", "")
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := bad[r.URL.Path]
		if body == nil {
			good.ServeHTTP(w, r)
			return
		}
		if r.URL.Path != "/unsized.m3u8" {
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		}
		w.Write(body)
	})
	c := cappedProxy(t, o, 768*mebibyte)

	// No viewer reads until all have a reply, so the edge has them all in hand at once.
	var answered, read sync.WaitGroup
	answered.Add(each * len(bad))
	for name, body := range bad {
		for i := range each {
			r := request(t, http.MethodGet, fmt.Sprintf("%s%s?viewer=%d", c.url, name, i), "")
			read.Go(func() {
				response, err := client.Do(r)
				answered.Done()
				answered.Wait()
				sum := crc32.NewIEEE()
				if err == nil {
					defer response.Body.Close()
					_, err = io.Copy(sum, response.Body)
				}
				if err != nil || sum.Sum32() != crc32.ChecksumIEEE(body) {
					t.Errorf("%s did not arrive unchanged: %v", name, err)
				}
			})
		}
	}
	answered.Wait()
	get(t, c.url+"/index.m3u8").is(good["/index.m3u8"])
	equal(t, "a good stream has tickets meanwhile", warm(t, c.url+"/seg0.ts", good["/seg0.ts"]).ticket() != "", true)
	read.Wait()

	for name, cause := range map[string]string{"/large.m3u8": "too large", "/long.m3u8": "too many segments", "/deep.mpd": "nested too deeply"} {
		eventually(t, "a warning that "+name+" is "+cause, func() bool {
			get(t, c.url+name).is(bad[name])
			return strings.Contains(strings.Join(c.logged(name), ""), cause)
		})
	}
}
