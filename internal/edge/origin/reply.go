package origin

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/prefetch"
)

const (
	drainTime  = 200 * time.Millisecond
	drainBytes = 16 << 10
)

// A Reply is the origin's answer, readable while a handler writes it.
type Reply struct {
	Status int
	Header http.Header
	Body   io.Reader
	// Silent says that the handler wrote nothing, and err is its error then.
	Silent bool
	Err    error
	// Bodiless says that it answers a HEAD.
	Bodiless bool
	// MayBePart says that it is a 200 whose body may be only the range that was asked for.
	MayBePart bool

	// Sent is the request's header, and Credentialed says that it held the viewer's credentials.
	Sent                http.Header
	Credentialed        bool
	Requested, Received time.Time
	// began is when the body did, if that was awaited, and otherwise received.
	began        time.Time
	Placeholders []string

	Bytes int64 // read so far
	// meter is set once the reply is known to be media, which may be after some bytes.
	meter  Meter
	pipe   io.ReadCloser
	Hedge  *hedge // nil unless viewers share the fetch
	Cancel func()
	turn   *prefetch.Turn // nil for what takes none
	// afterInterrupt says that the origin may still have been busy with a cancelled fetch.
	afterInterrupt bool
	closing        *sync.Once
}

// Failed reports whether the origin could not answer, as against refusing to.
func (r *Reply) Failed() bool { return r.Status >= http.StatusInternalServerError }

// reset reports whether the connection failed before the origin said anything.
func (r *Reply) reset() bool { return r.Silent && r.Status == http.StatusBadGateway }

// Denied reports whether the origin turned the request away, or sent it elsewhere, as to a login.
func (r *Reply) Denied() bool {
	return r.Status == http.StatusUnauthorized || r.Status == http.StatusForbidden || r.Status/100 == 3 && r.Status != http.StatusNotModified
}

// OK reports whether r holds the resource, or a part of it.
func (r *Reply) OK() bool { return !r.Silent && httpcache.HasContent(r.Status) }

// Close ends the fetch, once nobody reads it. A reply that is nearly over may
// finish, which keeps its connection and spares the log a warning.
func (r *Reply) Close() {
	r.closing.Do(func() {
		r.Hedge.Release()
		go func() {
			defer r.Abandon()
			defer time.AfterFunc(drainTime, r.Abandon).Stop()
			_, _ = io.CopyN(io.Discard, r.pipe, drainBytes)
		}()
	})
}

// EndTurn lets the next fetch of its stream begin.
func (r *Reply) EndTurn() {
	if r.turn != nil {
		r.turn.End()
	}
}

// Abandon ends the fetch at once.
func (r *Reply) Abandon() {
	r.Cancel()
	_ = r.pipe.Close()
	r.EndTurn()
}

func (r *Reply) Read(p []byte) (int, error) {
	n, err := r.pipe.Read(p)
	fetched := int64(n) + r.Hedge.takeDiscarded()
	r.Bytes += fetched
	r.meter.fetched(fetched)
	if err != nil {
		r.EndTurn()
	}
	return n, err
}

// awaitBody waits for the first byte of the body, or for its end. It returns the error of one that broke off.
func (r *Reply) awaitBody() error {
	if httpcache.MediaType(r.Header) == "text/event-stream" {
		return nil // it may be silent for long
	}
	buffered := bufio.NewReaderSize(r.Body, 16)
	_, err := buffered.Peek(1)
	if r.Body, r.began = buffered, time.Now(); err != io.EOF {
		return err
	}
	if r.OK() && httpcache.ContentLength(r.Header) > 0 {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// readFrom returns a reply with r's header, whose body is h.
func (r *Reply) readFrom(h *hedge, cancel func()) *Reply {
	hedged := *r
	hedged.Body, hedged.pipe, hedged.Hedge, hedged.Cancel = &hedged, h, h, cancel
	hedged.Bytes, hedged.closing = 0, new(sync.Once)
	return &hedged
}

// CountAs counts the bytes that have been read, and all that will be.
func (r *Reply) CountAs(m Meter) {
	r.meter = m
	m.fetched(r.Bytes)
}

// Peek returns the start of the body, and whether that is all of it.
func (r *Reply) Peek() (opening []byte, all bool) {
	buffered := bufio.NewReaderSize(r.Body, 1024)
	r.Body = buffered
	_, err := buffered.Peek(rules.KeyBytes + 1)
	opening, _ = buffered.Peek(buffered.Buffered())
	return opening, errors.Is(err, io.EOF)
}

// Gzipped reports whether the header says that the body is.
func (r *Reply) Gzipped() bool {
	coding := httpcache.Coding(r.Header)
	return coding == "gzip" || coding == "x-gzip"
}

// Gunzip undoes a coding that the origin applied unasked.
func (r *Reply) Gunzip() {
	if opening, _ := r.Peek(); len(opening) < 2 || opening[0] != 0x1f || opening[1] != 0x8b {
		return
	}
	r.Body = &Gunzipper{From: r.Body}
	r.Decoded()
}

// Decoded makes the header fit a body that has been inflated.
func (r *Reply) Decoded() {
	delete(r.Header, "Content-Encoding")
	delete(r.Header, "Content-Length")
	if etag := httpcache.First(r.Header, "Etag"); httpcache.Strong(etag) {
		r.Header["Etag"] = []string{"W/" + etag}
	}
}

// Gunzipper reports a bad gzip header as an error of the body.
type Gunzipper struct {
	From   io.Reader
	reader *gzip.Reader
	err    error
}

func (g *Gunzipper) Read(p []byte) (int, error) {
	if g.reader == nil && g.err == nil {
		g.reader, g.err = gzip.NewReader(g.From)
	}
	if g.err != nil {
		return 0, g.err
	}
	return g.reader.Read(p)
}

// ReplyWriter is the handler's end of a reply.
type ReplyWriter struct {
	reply   *Reply
	Fields  http.Header
	pipe    *io.PipeWriter
	started chan struct{}
	once    sync.Once

	mu           sync.Mutex
	placeholders []string
}

// NewReply returns both ends of the reply to a request with this header.
func NewReply(sent http.Header, credentialed bool) (*Reply, *ReplyWriter) {
	r := &Reply{Sent: sent, Credentialed: credentialed, Requested: time.Now(), Cancel: func() {}, closing: new(sync.Once)}
	w := &ReplyWriter{reply: r, Fields: http.Header{}, started: make(chan struct{})}
	r.pipe, w.pipe = io.Pipe()
	r.Body = r
	return r, w
}

// Header implements [http.ResponseWriter].
func (w *ReplyWriter) Header() http.Header { return w.Fields }

// WriteHeader makes the reply readable.
func (w *ReplyWriter) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.start(status, false, nil)
	}
}

func (w *ReplyWriter) start(status int, silent bool, err error) {
	w.once.Do(func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		r := w.reply
		r.Status, r.Silent, r.Err, r.Header, r.Received = status, silent, err, w.Fields.Clone(), time.Now()
		r.began = r.Received
		r.Placeholders = slices.Sorted(slices.Values(w.placeholders))
		r.correctStatus()
		close(w.started)
	})
}

func (w *ReplyWriter) Write(p []byte) (int, error) {
	w.WriteHeader(http.StatusOK)
	if len(p) == 0 {
		return 0, nil
	}
	return w.pipe.Write(p)
}

// Flush implements [http.Flusher].
func (w *ReplyWriter) Flush() { w.WriteHeader(http.StatusOK) }

func (w *ReplyWriter) addPlaceholder(name string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Contains(w.placeholders, name) {
		w.placeholders = append(w.placeholders, name)
	}
}

// ErrCut means that the origin stalled or broke off.
var ErrCut = errors.New("the origin's reply broke off")

// Finish ends the reply with the handler's result.
func (w *ReplyWriter) Finish(status int, err error) {
	w.start(status, true, err)
	if err != nil && !w.reply.Silent {
		_ = w.pipe.CloseWithError(fmt.Errorf("%w: %s", ErrCut, err.Error())) // it must not pass for io.EOF
	}
	_ = w.pipe.Close()
}

// unanswered returns the reply of a fetch that was given up.
func unanswered(sent http.Header, credentialed bool) *Reply {
	r, w := NewReply(sent, credentialed)
	w.Finish(http.StatusGatewayTimeout, ErrCut)
	return r
}

// CopyPart skips some bytes and copies length more, or all the rest if it is negative.
func CopyPart(w io.Writer, r io.Reader, skip, length int64) error {
	if _, err := io.CopyN(io.Discard, r, skip); err != nil {
		return err
	}
	// The server's ReadFrom would hold bytes back until it has enough to guess their type.
	w = struct{ io.Writer }{w}
	if length < 0 {
		_, err := io.Copy(w, r)
		return err
	}
	_, err := io.CopyN(w, r, length)
	return err
}

// ErrChanged means that a second fetch does not continue the first.
var ErrChanged = errors.New("the origin now has other bytes")
