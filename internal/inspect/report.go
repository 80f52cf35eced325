package inspect

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/manifest"
)

// maxRenditions bounds the requests of one report, at two for each rendition.
const maxRenditions = 32

// report writes the explanation for people.
type report struct {
	out      *bufio.Writer
	source   *source
	judge    func(manifest.Kind, bool, time.Duration, *http.Request, *http.Response, []byte) string
	findings findings
	// rendition is the index in the root manifest of the one that is being examined.
	rendition int
	// compared says that a second viewer has opened the stream.
	compared bool
}

// printf writes one line. All output goes through it, so that none of it can
// command the terminal.
func (r *report) printf(format string, args ...any) {
	fmt.Fprintln(r.out, printable(fmt.Sprintf(format, args...)))
}

func (r *report) field(name, text string) {
	for line := range strings.Lines(text) {
		r.printf("  %-9s %s", name, strings.TrimSuffix(line, "\n"))
		name = ""
	}
}

func (r *report) stream(ctx context.Context, root *document) {
	r.printf("%s", r.source.name)
	if root.response != nil && root.response.Request.URL.String() != root.request.URL.String() {
		r.field("moved to", root.response.Request.URL.Redacted())
	}
	r.manifest(root)

	seen := map[string]bool{}
	renditions := slices.DeleteFunc(slices.Clone(root.Renditions), func(rendition *manifest.Rendition) bool {
		repeated := rendition.Playlist != "" && seen[rendition.Playlist]
		seen[rendition.Playlist] = true
		return repeated
	})
	for i, rendition := range renditions[:min(len(renditions), maxRenditions)] {
		if ctx.Err() != nil {
			return
		}
		r.rendition = slices.Index(root.Renditions, rendition)
		r.heading(strings.TrimSuffix(fmt.Sprintf("Rendition %d: %s", i+1, describeRendition(rendition)), ": "))
		if rendition.Playlist == "" {
			r.segments(ctx, root, rendition)
		} else {
			r.playlist(ctx, root, rendition.Playlist)
		}
		// The next request may take a while. A failed write shows in the last Flush.
		_ = r.out.Flush()
	}
	if left := len(renditions) - maxRenditions; left > 0 {
		r.heading("Not examined: " + count(int64(left), "more rendition"))
	}

	r.heading("At the edge")
	for _, note := range r.findings.explain(r.source.location.Scheme == "file") {
		r.printf("  - %s", note)
	}
}

func (r *report) heading(text string) {
	r.printf("")
	r.printf("%s", text)
}

func (r *report) manifest(d *document) {
	r.field("manifest", describeManifest(d.Manifest))
	r.verdict(manifest.KindPlaylist, d.Manifest, d.reply)
	r.findings.read(d.Manifest, r.source)
}

func (r *report) verdict(kind manifest.Kind, m *manifest.Manifest, got reply) {
	if r.judge != nil && got.response != nil {
		r.field("edge", r.judge(kind, m.Live, m.TargetDuration, got.request, got.response, got.body[:min(len(got.body), firstBytes)]))
	}
}

func (r *report) playlist(ctx context.Context, parent *document, listed string) {
	r.field("playlist", listed)
	location, address := r.source.locate(listed)
	if location == nil {
		r.field("skipped", "it is on another host")
		return
	}
	d, err := r.source.document(ctx, location, address, parent.Variables)
	switch {
	case err != nil:
		r.problem(err)
	case d.Multivariant || d.Format != manifest.HLS:
		r.problem(fmt.Errorf("want a media playlist, found: %s", describeManifest(d.Manifest)))
	default:
		r.manifest(d)
		r.segments(ctx, d, d.Renditions[0])
	}
}

func (r *report) problem(err error) {
	r.findings.problems++
	r.field("problem", printable(err.Error()))
}

func (r *report) segments(ctx context.Context, d *document, rendition *manifest.Rendition) {
	now := time.Now()
	r.field("lists", describeSegments(rendition, now))
	item, found := sample(d.Live, rendition, now)
	if !found {
		return
	}
	r.field("segment", item.URL)
	location, _ := r.source.locate(item.URL)
	if location == nil {
		r.field("skipped", "it is on another host")
		return
	}
	got, err := r.source.read(ctx, location, item.Range, firstBytes)
	if err = cmp.Or(err, got.refusal()); err != nil {
		r.problem(err)
	} else if got.response != nil {
		r.field("reply", describeReply(got.response))
		if item.Range.Length > 0 && got.response.StatusCode == http.StatusOK {
			r.findings.rangeIgnored = true
		}
	}
	if err == nil && got.response != nil && !r.compared {
		r.compared, r.findings.split = true, r.source.splitsViewers(ctx, r.rendition, item)
		r.findings.atEdge = got.fromEdge()
	}
	if r.findings.splitsViewers() && err == nil && got.response != nil {
		r.field("edge", "not shared between peers. "+cause.Token.Explanation())
		return
	}
	r.verdict(manifest.KindSegment, d.Manifest, r.source.asStranger(ctx, location, item.Range, got))
}

// sample picks a segment that the origin should have: the first, or in a live
// stream the newest that is complete.
func sample(live bool, r *manifest.Rendition, now time.Time) (manifest.Item, bool) {
	if t := r.Template; t != nil {
		first, end := t.Available(now)
		if live && end > first && t.Complete(end-1).After(now) {
			end--
		}
		switch {
		case first >= end:
			return manifest.Item{}, false
		case live:
			return t.Item(end - 1), true
		}
		return t.Item(first), true
	}
	segments := slices.All(r.Segments)
	if live {
		segments = slices.Backward(r.Segments)
	}
	for _, item := range segments {
		if !item.Gap {
			item.Range = cmp.Or(item.Range, r.Index)
			return item, true
		}
	}
	return manifest.Item{}, false
}
