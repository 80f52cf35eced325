package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	requestTimeout = 20 * time.Second
	maxRedirects   = 10
	firstBytes     = 1024
)

// source reads a stream from where the target is: a folder, or one host.
type source struct {
	name     string   // as the user gave it
	target   string   // the same, with any password
	location *url.URL // where the target is
	base     *url.URL // where it is said to be; nil until the target has been read, unless given
	header   http.Header
	trusted  string // the origin that header is meant for
	client   *http.Client
}

// reply is a file or a response, with the start of its body.
type reply struct {
	request  *http.Request // nil for a file
	response *http.Response
	body     []byte
}

// document is a manifest with the reply that it came in.
type document struct {
	*manifest.Manifest
	reply
}

func isReadable(u *url.URL) bool { return httpcache.IsWeb(u) || u.Scheme == "file" }

func newSource(opts Options) (s *source, err error) {
	s = &source{name: opts.Target, target: strings.TrimSpace(opts.Target), header: opts.Header}
	s.client = &http.Client{Timeout: requestTimeout, CheckRedirect: s.redirect, Jar: newJar()}
	if transport, ok := http.DefaultTransport.(*http.Transport); ok {
		s.client.Transport = transport.Clone()
	}
	switch {
	case opts.Target == "":
		return nil, errors.New("nothing to inspect: give a manifest's file or URL")
	case strings.Contains(opts.Target, "://"):
		if s.location, err = url.Parse(strings.TrimSpace(opts.Target)); err != nil || !isReadable(s.location) {
			return nil, fmt.Errorf("%q: want a file, or a URL such as https://video.example.com/live.m3u8", opts.Target)
		}
		s.name = s.location.Redacted()
	default:
		absolute, err := filepath.Abs(opts.Target)
		if err != nil {
			return nil, err
		}
		s.location = &url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/")}
	}
	s.trusted = httpcache.OriginOf(s.location)
	if opts.Base != "" {
		if s.base, err = url.Parse(strings.TrimSpace(opts.Base)); err != nil || !httpcache.IsWeb(s.base) {
			return nil, fmt.Errorf("base %q: want a URL such as https://video.example.com/live.m3u8", opts.Base)
		}
	}
	return s, nil
}

// redirect keeps the user's headers from other hosts. net/http withholds only those it knows.
func (s *source) redirect(req *http.Request, via []*http.Request) error {
	if len(via) >= maxRedirects {
		return fmt.Errorf("more than %d redirects", maxRedirects)
	}
	if httpcache.OriginOf(req.URL) != s.trusted {
		req.Header.Del("Referer")
		for name := range s.header {
			req.Header.Del(name)
		}
	}
	return nil
}

func (s *source) root(ctx context.Context) (*document, error) {
	d, err := s.document(ctx, s.location, s.base, nil)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.name, err)
	}
	if d.response != nil {
		s.location = d.response.Request.URL
	}
	s.base = cmp.Or(s.base, s.location)
	return d, nil
}

// locate says where to read a listed URL, or nil if it is on another host.
func (s *source) locate(listed string) (location, address *url.URL) {
	u, err := url.Parse(listed)
	if err != nil || u.Opaque != "" || httpcache.OriginOf(u) != httpcache.OriginOf(s.base) {
		return nil, nil
	}
	if s.base == s.location {
		return u, u
	}
	// It lies where it does relative to the base, but from the target.
	relative, err := filepath.Rel(path.Dir(cmp.Or(s.base.Path, "/")), u.Path)
	if err != nil {
		return nil, nil
	}
	return s.location.ResolveReference(&url.URL{Path: filepath.ToSlash(relative), RawQuery: u.RawQuery}), u
}

// document reads the manifest at location, as if it were at address if that is not nil.
func (s *source) document(ctx context.Context, location, address *url.URL, imports map[string]string) (*document, error) {
	r, err := s.read(ctx, location, manifest.Range{}, manifest.DefaultBytes+1)
	if err != nil {
		return nil, err
	}
	if err := r.refusal(); err != nil {
		return nil, err
	}
	if address == nil || address == location {
		if address = location; r.response != nil {
			address = r.response.Request.URL
		}
	}
	if len(r.body) == 0 {
		return nil, fmt.Errorf("%w: it is empty", manifest.ErrNotManifest)
	}
	m, err := manifest.Parse(r.body, address, manifest.Options{Now: time.Now(), Imports: imports})
	return &document{m, r}, err
}

func (r reply) refusal() error {
	switch {
	case r.response == nil || r.response.StatusCode/100 == 2:
		return nil
	case r.response.StatusCode == http.StatusUnauthorized || r.response.StatusCode == http.StatusForbidden:
		return fmt.Errorf("the server answered %s; give the token or the header that a viewer would send", r.response.Status)
	}
	return fmt.Errorf("the server answered %s", r.response.Status)
}

func (s *source) read(ctx context.Context, location *url.URL, part manifest.Range, limit int64) (reply, error) {
	if location.Scheme == "file" {
		body, err := readFile(location, limit, location == s.location)
		return reply{body: body}, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, location.String(), nil)
	if err != nil {
		return reply{}, err
	}
	req.Header = browserHeader(httpcache.OriginOf(location))
	if s.header != nil && httpcache.OriginOf(location) == s.trusted {
		maps.Copy(req.Header, s.header.Clone())
		req.Host = cmp.Or(s.header.Get("Host"), req.Host)
	}
	if part.Length > 0 {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", part.Offset, part.Offset+part.Length-1))
	}
	resp, err := s.client.Do(req)
	if cause, ok := errors.AsType[*url.Error](err); ok {
		err = cause.Err // the caller names the URL
	}
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, limit))
	if err != nil {
		return reply{}, fmt.Errorf("the reply broke off: %w", err)
	}
	return reply{req, resp, body}, nil
}

// readFile reads a pipe or a device only if the user named it, since it may never answer.
func readFile(location *url.URL, limit int64, named bool) (body []byte, err error) {
	defer func() {
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err // the caller names the file
		}
	}()
	name := filepath.FromSlash(location.Path)
	if drive := strings.TrimPrefix(name, `\`); filepath.VolumeName(drive) != "" {
		name = drive
	}
	switch info, err := os.Stat(name); {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, errors.New("it is a folder; name the .m3u8 or .mpd file in it")
	case !named && !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file")
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit))
}
