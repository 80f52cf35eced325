package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"
)

// client finds every host name on loopback, and neither decodes nor follows replies.
var client = &http.Client{
	Transport:     &http.Transport{DialContext: dialLoopback, DisableCompression: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func dialLoopback(ctx context.Context, network, address string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	return new(net.Dialer).DialContext(ctx, network, "127.0.0.1:"+port)
}

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// request takes header fields as "Name: value".
func request(t *testing.T, method, url, body string, fields ...string) *http.Request {
	t.Helper()
	r, err := http.NewRequestWithContext(bounded(t), method, url, strings.NewReader(body))
	check(t, err)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		r.Header.Add(name, value)
	}
	return r
}

// reply is a response that has been read to its end, or to err.
type reply struct {
	*http.Response
	t    *testing.T
	url  string
	body []byte
	err  error
}

func attempt(t *testing.T, via *http.Client, r *http.Request) reply {
	got := reply{t: t, url: r.URL.String()}
	if got.Response, got.err = via.Do(r); got.err == nil {
		defer got.Body.Close()
		got.body, got.err = io.ReadAll(got.Body)
	}
	return got
}

func send(t *testing.T, r *http.Request) reply {
	t.Helper()
	return attempt(t, client, r).whole()
}

func get(t *testing.T, url string, fields ...string) reply {
	t.Helper()
	return send(t, request(t, http.MethodGet, url, "", fields...))
}

// open returns a response whose body is still to be read.
func open(t *testing.T, url string, fields ...string) *http.Response {
	t.Helper()
	response, err := client.Do(request(t, http.MethodGet, url, "", fields...))
	check(t, err)
	t.Cleanup(func() { response.Body.Close() })
	return response
}

// crowd sends n requests at once, and returns a way to collect the replies.
func crowd(t *testing.T, n int, url string) (collect func() []reply) {
	replies := make(chan reply, n)
	for range n {
		r := request(t, http.MethodGet, url, "")
		go func() { replies <- attempt(t, client, r) }()
	}
	return func() (all []reply) {
		t.Helper()
		for range n {
			all = append(all, (<-replies).whole())
		}
		return all
	}
}

// warm asks for url until it is a hit. A fill may end just after its first viewer has the last byte.
func warm(t *testing.T, url string, want []byte, fields ...string) (last reply) {
	t.Helper()
	eventually(t, "a hit on "+url, func() bool {
		if last = get(t, url, fields...).is(want); t.Failed() {
			t.FailNow()
		}
		return last.isHit()
	})
	return last
}

func (r reply) text() string { return string(r.body) }

func (r reply) cacheStatus() string { return strings.Join(r.Header.Values("Cache-Status"), ", ") }

func (r reply) isHit() bool { return strings.Contains(r.cacheStatus(), "peeredge; hit") }

func (r reply) ticket() string { return r.Header.Get("Peeredge-Ticket") }

func (r reply) whole() reply {
	r.t.Helper()
	if r.err != nil {
		r.t.Fatalf("%s: %v", r.url, r.err)
	}
	return r
}

func (r reply) status(want int) reply {
	r.t.Helper()
	equal(r.t, "status of "+r.url, r.StatusCode, want)
	return r
}

func (r reply) has(name, want string) reply {
	r.t.Helper()
	equal(r.t, name+" of "+r.url, strings.Join(r.Header.Values(name), ", "), want)
	return r
}

// is wants a successful reply with exactly these bytes.
func (r reply) is(want []byte) reply {
	r.t.Helper()
	status := http.StatusOK
	if r.Request.Header.Get("Range") != "" {
		status = http.StatusPartialContent
	}
	if r.StatusCode != status || !bytes.Equal(r.body, want) {
		r.t.Errorf("%s: got %d (%s) with %d bytes %.40q, want %d with %d bytes %.40q",
			r.url, r.StatusCode, r.cacheStatus(), len(r.body), r.body, status, len(want), want)
	}
	return r
}

func (r reply) hit() reply {
	r.t.Helper()
	if !r.isHit() {
		r.t.Errorf("%s: got Cache-Status %q, want a hit", r.url, r.cacheStatus())
	}
	return r
}

func (r reply) miss() reply {
	r.t.Helper()
	if !strings.Contains(r.cacheStatus(), "peeredge; fwd=") {
		r.t.Errorf("%s: got Cache-Status %q, want it forwarded", r.url, r.cacheStatus())
	}
	return r
}

func byteRange(start, end int) string { return fmt.Sprintf("Range: bytes=%d-%d", start, end-1) }

// message is what these tests read of the tracker's messages: see docs/protocol.md.
type message struct {
	Type, Swarm, Reason string
	STUNPort, Size      int
	Holders             []any
	Segment             string
	Limits              struct{ Uploads, Links, MemoryBytes int }
}

// peer is a viewer's connection to the tracker.
type peer struct {
	t       *testing.T
	socket  *websocket.Conn
	welcome message
}

func connect(t *testing.T, url string, fields ...string) *peer {
	t.Helper()
	socket, _, err := websocket.Dial(bounded(t), url, &websocket.DialOptions{
		HTTPClient: client, Subprotocols: []string{"peeredge.v1"}, HTTPHeader: request(t, http.MethodGet, url, "", fields...).Header,
	})
	check(t, err)
	t.Cleanup(func() { socket.CloseNow() })
	p := &peer{t: t, socket: socket}
	p.welcome = p.await("welcome")
	return p
}

func (p *peer) say(format string, args ...any) {
	p.t.Helper()
	check(p.t, p.socket.Write(bounded(p.t), websocket.MessageText, fmt.Appendf(nil, format, args...)))
}

// await returns the next message of this type, or the next refusal or miss.
func (p *peer) await(kind string) message {
	p.t.Helper()
	for {
		_, data, err := p.socket.Read(bounded(p.t))
		check(p.t, err)
		var m message
		check(p.t, json.Unmarshal(data, &m))
		if m.Type == kind || m.Type == "refused" || m.Type == "miss" {
			return m
		}
	}
}

func (p *peer) join(ticket string) message {
	p.t.Helper()
	p.say(`{"type":"join","id":1,"ticket":%q}`, ticket)
	return p.await("joined")
}

func (p *peer) lookUp(path string) message {
	p.t.Helper()
	p.say(`{"type":"lookup","id":2,"url":%q}`, path)
	return p.await("found")
}
