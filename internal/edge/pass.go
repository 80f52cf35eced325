package edge

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// pass hands on a request that does not look like media, and watches the reply
// in case it is.
func (s *sniffer) pass(w http.ResponseWriter, r *http.Request) (err error) {
	s.ResponseWriter, s.url = w, *r.URL
	s.savePresets()
	returned := false
	defer func() {
		if s.adopted != nil {
			s.endAdoption(returned, err)
		}
	}()
	err = s.viewer.Next.ServeHTTP(s, r)
	returned = true
	if s.held {
		s.decide(nil)
	}
	return err
}

// A sniffer holds back the header of a reply until its first bytes show whether
// it is media. If so, the rest of it goes through a fill.
type sniffer struct {
	http.ResponseWriter
	edge   *Edge
	viewer Request
	began  time.Time
	url    url.URL // as it was, since later handlers rewrite in place
	// request is made only for media, to spare all other requests its cost.
	request *clientRequest
	// presets are the headers that were set before the origin was asked.
	presets []preset
	few     [2]preset // spares most requests an allocation
	// held says that a 200 waits for the first bytes, and decided that nothing more will.
	held, decided bool
	// unseen says that a flush forced the decision before the first bytes.
	unseen bool

	adopted *origin.ReplyWriter
	// delivered yields false if the viewer's response must be aborted.
	delivered chan bool
}

type preset struct {
	name   string
	values []string
}

func (s *sniffer) savePresets() {
	s.presets = s.few[:0]
	for name, values := range s.ResponseWriter.Header() {
		s.presets = append(s.presets, preset{name, values})
	}
}

func (s *sniffer) Header() http.Header {
	if s.adopted != nil {
		return s.adopted.Fields
	}
	return s.ResponseWriter.Header()
}

func (s *sniffer) WriteHeader(status int) {
	switch {
	case s.held || s.adopted != nil:
		return
	case s.decided || status < http.StatusOK:
	case status == http.StatusOK && mayBeMedia(httpcache.MediaType(s.Header())):
		s.held = true
		return
	default:
		s.decided = true
		if status == http.StatusPartialContent && rules.ClassByType(httpcache.MediaType(s.Header())) == rules.ClassSegment {
			s.recognise(rules.ClassSegment)
		}
	}
	s.ResponseWriter.WriteHeader(status)
}

// mayBeMedia rules out the types that no server gives a manifest by mistake.
func mayBeMedia(t string) bool {
	return !strings.HasPrefix(t, "image/") && !strings.HasPrefix(t, "font/") && !strings.HasSuffix(t, "script") &&
		t != "text/css" && t != "text/event-stream" && !strings.HasPrefix(t, "application/grpc")
}

func (s *sniffer) decide(opening []byte) {
	s.held, s.decided = false, true
	h := s.Header()
	t := httpcache.MediaType(h)
	if httpcache.Coding(h) == "gzip" && !rules.IsDocument(t) && len(opening) > 0 {
		opening = gunzipOpening(opening)
	}
	class := rules.ClassByType(t)
	if manifest.Sniff(opening[:min(len(opening), 1024)]) {
		class = rules.ClassManifest
	}
	if class == rules.ClassOther {
		s.ResponseWriter.WriteHeader(http.StatusOK)
		return
	}
	s.recognise(class)
	s.adopt()
}

// recognise makes it a request for media, and keeps its class as a hint for the next.
func (s *sniffer) recognise(c rules.Class) {
	s.viewer.Request = s.viewer.WithContext(s.viewer.Context())
	s.viewer.URL = &s.url
	v, kind := s.edge.newClientRequest(cache.Request{}, s.viewer), cache.HintSegment
	if c == rules.ClassManifest {
		kind = cache.HintManifest
	}
	v.Begin(s.edge.cache, s.viewer)
	v.Cache.Hints.Add(kind, v.Space, v.Name)
	v.Become(c)
	s.request = v
}

func gunzipOpening(data []byte) []byte {
	reader, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil
	}
	opening := make([]byte, 1024)
	n, _ := io.ReadFull(reader, opening)
	return opening[:n]
}

// adopt turns the running reply into that of a passthrough fill.
func (s *sniffer) adopt() {
	v, viewer := s.request, s.ResponseWriter.Header()
	v.Detach()
	r, w := origin.NewReply(v.HTTP.Header, true)
	r.Requested = s.began
	w.Fields = viewer.Clone()
	clear(viewer)
	for _, p := range s.presets {
		if values, n := w.Fields[p.name], len(p.values); len(values) >= n && slices.Equal(values[:n], p.values) {
			if viewer[p.name], w.Fields[p.name] = p.values, values[n:]; len(values) == n {
				delete(w.Fields, p.name)
			}
		}
	}
	v.SiteControl = viewer["Cache-Control"]
	w.WriteHeader(http.StatusOK)

	s.adopted, s.delivered = w, make(chan bool, 1)
	f := v.StartPassthrough(rules.RefusalOfAdopted(v.edge.Personalised), func(*cache.Fill) *origin.Reply { return r })
	go func() {
		s.delivered <- v.Client.Protect(func() error { return v.deliver(v.Viewer.Context(), s.ResponseWriter, f, "miss") }) == nil
	}()
}

func (s *sniffer) endAdoption(returned bool, err error) {
	if !returned {
		err = ErrCut
	}
	defer s.request.End()
	s.adopted.Finish(http.StatusOK, err)
	if !<-s.delivered && returned {
		panic(http.ErrAbortHandler)
	}
}

func (s *sniffer) Write(p []byte) (int, error) {
	if !s.decided {
		s.WriteHeader(http.StatusOK)
		if s.held && len(p) > 0 {
			s.decide(p)
		}
	}
	if s.unseen && len(p) > 0 {
		if s.unseen = false; manifest.Sniff(p[:min(len(p), 1024)]) {
			s.recognise(rules.ClassManifest)
		}
	}
	switch {
	case s.adopted != nil:
		return s.adopted.Write(p)
	case s.held:
		return 0, nil
	}
	return s.ResponseWriter.Write(p)
}

const openingBytes = 4 << 10

var openings = sync.Pool{New: func() any { return new([openingBytes]byte) }}

// ReadFrom keeps sendfile for what is not media.
func (s *sniffer) ReadFrom(src io.Reader) (int64, error) {
	var sniffed int
	if !s.decided {
		// A small file ends here, and goes out in one write with its header.
		opening := openings.Get().(*[openingBytes]byte)
		defer openings.Put(opening)
		n, err := src.Read(opening[:])
		if limited, ok := src.(*io.LimitedReader); ok && limited.N == 0 && err == nil {
			err = io.EOF
		}
		if n > 0 {
			var failed error
			if sniffed, failed = s.Write(opening[:n]); failed != nil {
				return int64(sniffed), failed
			}
		}
		if errors.Is(err, io.EOF) {
			return int64(sniffed), nil
		} else if err != nil {
			return int64(sniffed), err
		}
	}
	var n int64
	var err error
	if from, ok := s.ResponseWriter.(io.ReaderFrom); ok && s.decided && s.adopted == nil {
		n, err = from.ReadFrom(src)
	} else {
		n, err = io.Copy(struct{ io.Writer }{s}, src)
	}
	return int64(sniffed) + n, err
}

func (s *sniffer) FlushError() error {
	if !s.decided {
		if s.WriteHeader(http.StatusOK); s.held {
			s.decide(nil)
			s.unseen = s.adopted == nil
		}
	}
	if s.adopted != nil {
		return nil
	}
	return http.NewResponseController(s.ResponseWriter).Flush()
}

func (s *sniffer) Flush() { _ = s.FlushError() }

func (s *sniffer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(s.ResponseWriter).Hijack()
}

func (s *sniffer) Unwrap() http.ResponseWriter { return s.ResponseWriter }
