package inspect

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// phrases is a list that leaves out what does not apply.
type phrases []string

func (p *phrases) add(applies bool, format string, args ...any) {
	if applies {
		*p = append(*p, fmt.Sprintf(format, args...))
	}
}

func (p *phrases) String() string { return strings.Join(*p, ", ") }

func count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func rounded(d time.Duration) time.Duration { return d.Round(time.Millisecond) }

func describeManifest(m *manifest.Manifest) string {
	p := phrases{string(m.Format)}
	p.add(m.Multivariant, "multivariant playlist")
	p.add(m.Live && !m.Event, "live")
	p.add(m.Live && m.Event, "live event")
	p.add(!m.Live && !m.Multivariant, "on demand")
	p.add(m.LowLatency, "low latency")
	p.add(m.TargetDuration > 0, "segments of up to %v", rounded(m.TargetDuration))
	p.add(m.PartTarget > 0, "parts of %v", rounded(m.PartTarget))
	p.add(m.UpdatePeriod > 0, "updated every %v", rounded(m.UpdatePeriod))
	p.add(m.ServerControl.CanBlockReload, "blocking reloads")
	p.add(m.ServerControl.CanSkipUntil > 0, "delta updates")
	p.add(len(m.Encryption) > 0, "encrypted (%s)", strings.Join(m.Encryption, ", "))
	return p.String()
}

func describeRendition(r *manifest.Rendition) string {
	var p phrases
	p.add(r.Track != "", "%s", r.Track)
	p.add(r.ID != "", "%.60q", r.ID)
	p.add(r.Resolution != "", "%s", r.Resolution)
	p.add(r.Bandwidth > 0, "%.0f kbit/s", float64(r.Bandwidth)/1000)
	p.add(r.Codecs != "", "%.100s", r.Codecs)
	p.add(r.Language != "", "language %.40s", r.Language)
	p.add(r.Period > 0, "period %d", r.Period+1)
	p.add(r.Alternative > 0, "BaseURL %d", r.Alternative+1)
	return p.String()
}

func describeSegments(r *manifest.Rendition, now time.Time) string {
	segments := int64(len(r.Segments))
	var length time.Duration
	var gaps, discontinuities int64
	for _, item := range r.Segments {
		length += item.Duration
		if item.Gap {
			gaps++
		}
		if item.Discontinuity {
			discontinuities++
		}
	}
	if r.Template != nil {
		if first, end := r.Template.Window(now); first < end {
			last := r.Template.Position(end - 1)
			segments, length = end-first, last.Start+last.Duration-r.Template.Position(first).Start
		}
	}
	p := phrases{count(segments, "segment")}
	p.add(length > 0, "%v in all", rounded(length))
	p.add(r.Template != nil, "from a template")
	p.add(r.Index.Length != 0, "a single file with an index")
	p.add(slices.ContainsFunc(r.Segments, isRange), "by byte range")
	p.add(r.Skipped > 0, "%d more left out of this delta update", r.Skipped)
	p.add(len(r.Inits) > 0, "%s", count(int64(len(r.Inits)), "init section"))
	p.add(len(r.Parts) > 0, "%s", count(int64(len(r.Parts)), "part"))
	p.add(gaps > 0, "%s", count(gaps, "gap"))
	p.add(discontinuities > 0, "%s", count(discontinuities, "discontinuity tag"))
	return p.String()
}

func isRange(item manifest.Item) bool { return item.Range != manifest.Range{} }

func describeReply(resp *http.Response) string {
	p := phrases{resp.Status}
	p.add(resp.ContentLength >= 0, "%s", count(resp.ContentLength, "byte"))
	for _, name := range []string{"Content-Type", "Cache-Control", "CDN-Cache-Control", "Vary", "Cache-Status"} {
		p.add(resp.Header.Get(name) != "", "%s: %.200s", name, strings.Join(resp.Header.Values(name), ", "))
	}
	p.add(resp.Header.Get("Set-Cookie") != "", "sets a cookie")
	return p.String()
}
