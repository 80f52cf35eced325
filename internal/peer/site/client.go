// Package site is a headless peer's way to one edge: requests for media, and the
// socket to the tracker. It keeps a login from every other host and from errors.
//
// It must not know of manifests, swarms or other peers.
package site

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
)

// MaxSegmentBytes bounds what is read into memory as one segment.
const MaxSegmentBytes = 256 << 20

const (
	// silence is how long the edge may send nothing before a request is given up.
	silence      = 15 * time.Second
	maxRedirects = 10
	maxIdle      = 64
)

var errSilent = fmt.Errorf("the server sent nothing for %s", silence)

// Options says how to reach a stream.
type Options struct {
	// URL is the stream's manifest, as viewers see it.
	URL string
	// Header goes to that URL's host, and to no other.
	Header http.Header
	// Prefix is where the edge has its own routes. Default: /.peeredge.
	Prefix string
	// SeedKey is the operator's proof that this peer is a seed.
	SeedKey string
	// Dial replaces the network.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// Client is one viewer's connections and cookies.
type Client struct {
	options   Options
	stream    *url.URL
	http      *http.Client
	received  atomic.Int64
	manifests manifests
}

// New checks the options, and makes no request.
func New(o Options) (*Client, error) {
	stream, err := url.Parse(strings.TrimSpace(o.URL))
	if err != nil || !httpcache.IsWeb(stream) || stream.Hostname() == "" {
		return nil, errors.New("the stream's URL: want one such as https://video.example.com/live.m3u8")
	}
	if o.Prefix = cmp.Or(o.Prefix, "/.peeredge"); !strings.HasPrefix(o.Prefix, "/") {
		return nil, fmt.Errorf("prefix %q: want a path such as /.peeredge", o.Prefix)
	}
	if o.Header = o.Header.Clone(); o.Header == nil {
		o.Header = http.Header{}
	}
	if user := stream.User; user != nil {
		password, _ := user.Password()
		o.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
		stream.User = nil
	}
	c := &Client{options: o, stream: stream}
	jar, _ := cookiejar.New(nil) // it fails on no input
	transport := &http.Transport{DialContext: c.dial, ForceAttemptHTTP2: true, MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: time.Minute}
	if o.Dial == nil {
		transport.Proxy = http.ProxyFromEnvironment
	}
	c.http = &http.Client{Transport: transport, Jar: jar, CheckRedirect: c.redirect}
	return c, nil
}

// Stream returns the manifest's URL, without a user name or password.
func (c *Client) Stream() string { return c.stream.String() }

// Hostname returns the edge's host name.
func (c *Client) Hostname() string { return c.stream.Hostname() }

// Owns reports whether address is on the stream's own scheme, host and port.
func (c *Client) Owns(address string) bool {
	u, err := url.Parse(address)
	return err == nil && httpcache.OriginOf(u) == httpcache.OriginOf(c.stream)
}

// Received counts all bytes read from the network: media, manifests, the
// tracker's messages, headers and TLS.
func (c *Client) Received() int64 { return c.received.Load() }

// Close ends the connections that are idle.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Printable returns address without its query, its password and the tokens in its path.
func Printable(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return "a malformed URL"
	}
	return stats.Conceal(httpcache.OriginOf(u), u.EscapedPath())
}

// login returns the given headers, less the cookies that the site has since renewed.
// Many servers read only the first of two with one name.
func (c *Client) login(u *url.URL) http.Header {
	header, renewed := c.options.Header.Clone(), c.http.Jar.Cookies(u)
	pairs := slices.DeleteFunc(strings.Split(strings.Join(header["Cookie"], "; "), ";"), func(pair string) bool {
		name, _, _ := strings.Cut(strings.TrimSpace(pair), "=")
		return name == "" || slices.ContainsFunc(renewed, func(cookie *http.Cookie) bool { return cookie.Name == name })
	})
	if header.Del("Cookie"); len(pairs) > 0 {
		header.Set("Cookie", strings.TrimSpace(strings.Join(pairs, ";")))
	}
	return header
}

// redirect keeps the login from other hosts. net/http withholds only the headers that it knows.
func (c *Client) redirect(request *http.Request, via []*http.Request) error {
	if len(via) >= maxRedirects {
		return fmt.Errorf("more than %d redirects", maxRedirects)
	}
	if httpcache.OriginOf(request.URL) != httpcache.OriginOf(c.stream) {
		request.Header.Del("Referer")
		request.Header.Del(wire.SeedHeader)
		for name := range c.options.Header {
			request.Header.Del(name)
		}
	}
	return nil
}

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	dial := c.options.Dial
	if dial == nil {
		dial = (&net.Dialer{Timeout: silence}).DialContext
	}
	conn, err := dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return countedConn{conn, &c.received}, nil
}

type countedConn struct {
	net.Conn
	received *atomic.Int64
}

func (c countedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.received.Add(int64(n))
	return n, err
}

// Reply is a successful response. Reading it gives the range that was asked for.
type Reply struct {
	Header http.Header
	// URL is where redirects led.
	URL *url.URL
	// HeadersAt is when its headers came.
	HeadersAt time.Time

	body    io.ReadCloser
	reader  io.Reader
	timer   *time.Timer
	request context.Context
	cancel  context.CancelCauseFunc
}

// Ticket returns the reply's ticket, if it has one.
func (r *Reply) Ticket() string { return r.Header.Get(wire.TicketHeader) }

func (r *Reply) Read(b []byte) (int, error) {
	r.timer.Reset(silence)
	n, err := r.reader.Read(b)
	if err != nil && err != io.EOF { //nolint:errorlint // a Reader returns it bare
		err = cmp.Or(context.Cause(r.request), err)
	}
	return n, err
}

// Close releases the connection.
func (r *Reply) Close() error {
	r.timer.Stop()
	defer r.cancel(nil)
	if r.body == nil {
		return nil
	}
	return r.body.Close()
}

// Open sends a request. A status other than success is a *StatusError.
func (c *Client) Open(ctx context.Context, method, address string, part manifest.Range) (*Reply, error) {
	r := new(Reply)
	r.request, r.cancel = context.WithCancelCause(ctx)
	r.timer = time.AfterFunc(silence, func() { r.cancel(errSilent) })
	if err := c.send(r, method, address, part); err != nil {
		if cause, ok := errors.AsType[*url.Error](err); ok {
			err = cause.Err // its own text has the whole URL
		}
		err = cmp.Or(context.Cause(r.request), err)
		_ = r.Close() // the first error says more
		return nil, fmt.Errorf("%s: %w", Printable(address), err)
	}
	return r, nil
}

func (c *Client) send(r *Reply, method, address string, part manifest.Range) error {
	request, err := http.NewRequestWithContext(r.request, method, address, nil)
	if err != nil {
		return err
	}
	if c.Owns(address) {
		request.Header = c.login(request.URL)
		request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	}
	if span := spanOf(part); span != "" {
		request.Header.Set("Range", "bytes="+span)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return err
	}
	r.HeadersAt = time.Now()
	r.Header, r.URL, r.body, r.reader = response.Header, response.Request.URL, response.Body, response.Body
	switch {
	case response.StatusCode == http.StatusPartialContent:
		if !strings.HasPrefix(r.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", part.Offset)) {
			return errors.New("the server sent another range than it was asked for")
		}
	case response.StatusCode == http.StatusNoContent && method == http.MethodHead: // answers an exchange
	case response.StatusCode != http.StatusOK:
		return &StatusError{Code: response.StatusCode}
	case method == http.MethodGet:
		// Some servers ignore Range.
		if _, err := io.CopyN(io.Discard, r, part.Offset); err != nil {
			return fmt.Errorf("the file ends before the range starts: %w", err)
		}
		if part.Length > 0 {
			r.reader = io.LimitReader(r.body, part.Length)
		}
	}
	return nil
}

// Get reads a whole reply of at most limit bytes.
func (c *Client) Get(ctx context.Context, address string, part manifest.Range, limit int64) ([]byte, *Reply, error) {
	r, err := c.Open(ctx, http.MethodGet, address, part)
	if err != nil {
		return nil, nil, err
	}
	defer r.Close()
	body, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, nil, fmt.Errorf("%s: the reply broke off: %w", Printable(address), err)
	}
	if int64(len(body)) > limit {
		return nil, nil, fmt.Errorf("%s: %w: more than %d bytes", Printable(address), ErrTooLarge, limit)
	}
	return body, r, nil
}

// Ticket gets a fresh ticket for a segment, by a HEAD. It is empty if the edge gives none.
func (c *Client) Ticket(ctx context.Context, address string, part manifest.Range) (string, error) {
	r, err := c.Open(ctx, http.MethodHead, address, part)
	if err != nil {
		return "", err
	}
	return r.Ticket(), r.Close()
}
