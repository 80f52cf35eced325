package cdn

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"
)

const (
	maxRedirects = 3
	userAgent    = "peeredge"
)

var (
	// ErrUnlisted means that a URL, or the one that it redirects to, is below no prefix.
	ErrUnlisted = errors.New("the URL is not below a prefix of remote_media")
	// ErrOtherFile means that a redirect leads to what [Client.SameFile] takes for another file.
	ErrOtherFile = errors.New("the CDN redirects to another file")
	errLoop      = errors.New("the CDN keeps redirecting")
)

// passedOn are the only request headers that reach a CDN. None can hold a viewer's credentials.
var passedOn = [...]string{"Range", "If-None-Match", "If-Modified-Since", "Origin", "Referer"}

// A Client makes requests below its prefixes. It is safe for concurrent use.
type Client struct {
	Prefixes
	// SameFile, if set before the first request, limits redirects to the URLs that it accepts.
	SameFile  func(asked, target *url.URL) bool
	transport *http.Transport
}

// NewClient opens no connection yet.
func NewClient(listed Prefixes) *Client {
	const connectLimit, connections = 5 * time.Second, 128
	return &Client{Prefixes: listed, transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: connectLimit}).DialContext, TLSHandshakeTimeout: connectLimit,
		ForceAttemptHTTP2: true, DisableCompression: true, MaxConnsPerHost: connections, MaxIdleConnsPerHost: connections / 4,
		IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10,
	}}
}

// Do makes a request without a body, and follows redirects among the prefixes. Its
// errors quote no URL, which may hold a token.
func (c *Client) Do(ctx context.Context, method string, u *url.URL, header http.Header) (*http.Response, error) {
	sent := http.Header{"User-Agent": {userAgent}, "Accept": {"*/*"}, "Accept-Encoding": {"identity"}}
	for _, name := range passedOn {
		if values := header[name]; values != nil {
			sent[name] = values
		}
	}
	asked := u
	for range maxRedirects + 1 {
		if !c.Covers(u) {
			return nil, ErrUnlisted
		}
		if c.SameFile != nil && !c.SameFile(asked, u) {
			return nil, ErrOtherFile
		}
		reply, err := c.transport.RoundTrip((&http.Request{Method: method, URL: u, Header: sent}).WithContext(ctx))
		if err != nil || reply.StatusCode/100 != 3 || reply.StatusCode == http.StatusNotModified {
			return reply, err
		}
		_ = reply.Body.Close()
		if u, err = reply.Location(); err != nil {
			return nil, ErrUnlisted
		}
	}
	return nil, errLoop
}

// Close ends the connections that are idle. Requests may still be made.
func (c *Client) Close() { c.transport.CloseIdleConnections() }
