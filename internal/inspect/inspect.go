// Package inspect explains a stream and what the edge will do with it.
//
// It reads manifests as the edge does, but must not know the edge's rules for
// caching a reply: the caller passes those in as a Judge.
package inspect

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Options says what to inspect.
type Options struct {
	// Target is a file, or an http or https URL. Base, if set, is the address that
	// the manifest's relative URLs are resolved against instead.
	Target, Base string
	// JSON lists what the manifest lists, one object a line, and fetches nothing else.
	JSON bool
	// Header goes with each request to Target's host, and to no other.
	Header http.Header
	// Judge says what the edge would do with a reply, whose body is already closed.
	// Target is the manifest's target duration. Judge may be nil.
	Judge func(kind manifest.Kind, live bool, target time.Duration, req *http.Request, resp *http.Response, firstBytes []byte) (verdict string)
}

// Run writes the report to out. It fails if the target cannot be read. Trouble
// with what the target lists is part of the report.
func Run(ctx context.Context, out io.Writer, opts Options) error {
	if err := run(ctx, out, opts); err != nil {
		return printableError{err}
	}
	return nil
}

func run(ctx context.Context, out io.Writer, opts Options) error {
	src, err := newSource(opts)
	if err != nil {
		return err
	}
	defer src.client.CloseIdleConnections()
	root, err := src.root(ctx)
	if err != nil {
		return err
	}
	w := bufio.NewWriter(out)
	if opts.JSON {
		err = writeItems(w, root.Manifest, time.Now())
	} else {
		r := &report{out: w, source: src, judge: opts.Judge}
		r.stream(ctx, root)
		err = ctx.Err()
	}
	return errors.Join(err, w.Flush())
}

// line is one thing that a manifest lists. A range with no length runs to the end.
type line struct {
	Kind   string `json:"kind"`
	URL    string `json:"url"`
	Offset *int64 `json:"offset,omitempty"`
	Length int64  `json:"length,omitempty"`
}

func writeItems(w io.Writer, m *manifest.Manifest, now time.Time) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	for item := range m.Items(now) {
		l := line{Kind: item.Kind.String(), URL: item.URL}
		if item.Range != (manifest.Range{}) {
			l.Offset, l.Length = &item.Range.Offset, max(item.Range.Length, 0)
		}
		if err := encoder.Encode(l); err != nil {
			return err
		}
	}
	return nil
}
