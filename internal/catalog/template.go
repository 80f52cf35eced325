package catalog

import (
	"slices"
	"sort"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// maxTemplates bounds the versions kept for segments that have left a timeline.
const maxTemplates = 32

// version is a template as one MPD had it.
type version struct {
	*manifest.Template
	renumber int64 // keeps numbers steady where a timeline slides without a startNumber
	until    int64 // set once a newer one has come
}

// mark says when a timeline was first seen to reach a time of the presentation.
type mark struct {
	end      time.Duration
	listedAt int64
}

func writtenEnd(t *manifest.Template) time.Duration {
	if t.Written() == 0 {
		return 0
	}
	last := t.Position(t.Written() - 1)
	return last.Start + last.Duration
}

func (r *rendition) mergeTemplate(t *manifest.Template, u update) {
	if !u.current {
		return
	}
	next, first := version{Template: t}, t.Position(0)
	if n := len(r.versions); n > 0 {
		previous := &r.versions[n-1]
		previous.until = u.until
		if !slices.ContainsFunc(r.pattern.Fields, func(f manifest.Field) bool { return !f.Time }) {
			next.renumber = previous.renumber + previous.Position(0).Number + previous.EndedBy(first.Start+first.Duration/2) - first.Number
		}
		// The previous version is needed only for segments that neither neighbour has.
		switch {
		case previous.Written() == 0, previous.Position(0).Start >= first.Start:
			r.versions = r.versions[:n-1]
		case n > 1 && writtenEnd(r.versions[n-2].Template) >= first.Start:
			r.versions[n-2].until = u.until
			r.versions = r.versions[:n-1]
		}
	}
	r.versions = append(r.versions, next)
	for len(r.versions) > maxTemplates || expired(r.versions[0].until, u.now) {
		r.versions = slices.Delete(r.versions, 0, 1)
	}

	if end := writtenEnd(t); u.listedAt != 0 && (len(r.marks) == 0 || end > r.marks[len(r.marks)-1].end) {
		// The oldest segments then take a later mark, which errs on the safe side.
		r.marks = append(slices.Delete(r.marks, 0, max(0, len(r.marks)+1-maxHistory)), mark{end, u.listedAt})
	}
}

// spelled finds the segment that r's template gives this name, if it is listed at now.
func (r *rendition) spelled(name string, now time.Time) (version, int64, bool) {
	if expired(r.until, now.UnixNano()) {
		return version{}, 0, false
	}
	for _, v := range slices.Backward(r.versions) {
		i, found := v.Match(r.pattern, name)
		if !found || expired(v.until, now.UnixNano()) {
			continue
		}
		if i < v.Written() {
			return v, i, true
		}
		first, _ := v.Available(now.Add(-r.document.keep()))
		if _, end := v.Available(now); v.until == 0 && first <= i && i < end {
			return v, i, true
		}
	}
	return version{}, 0, false
}

func (r *rendition) describeTemplated(l *Listing, v version, i int64, now time.Time) {
	at := v.Position(i)
	l.Kind, l.Start, l.Duration, l.Index = manifest.KindSegment, at.Start, at.Duration, at.Number+v.renumber
	if complete := v.Complete(i); complete.After(now) {
		l.Pending = true
	} else if !complete.IsZero() {
		l.ListedAt = complete
	} else if k := sort.Search(len(r.marks), func(k int) bool { return r.marks[k].end >= at.Start+at.Duration }); k < len(r.marks) {
		l.ListedAt = time.Unix(0, r.marks[k].listedAt)
	}
}

// templateFrom returns the first segment that ends after a time, if the origin has it.
func (r *rendition) templateFrom(at time.Duration, now time.Time) (manifest.Item, bool) {
	for k, v := range r.versions {
		i := v.EndedBy(at)
		if _, end := v.Available(now); i < end && (k == len(r.versions)-1 || i < v.Written()) {
			item := v.Item(i)
			item.Sequence += v.renumber
			item.Hint = v.Complete(i).After(now)
			return item, true
		}
	}
	return manifest.Item{}, false
}

// templateNames appends the names of up to limit segments: all those since the
// start if they fit, and otherwise the earliest and the latest.
func (r *rendition) templateNames(names []string, now time.Time, limit int64) []string {
	if len(r.versions) == 0 {
		return names
	}
	add := func(at manifest.Position) { names = append(names, string(r.pattern.Append(nil, at))) }
	if len(r.pattern.Fields) == 1 && !r.pattern.Fields[0].Time && r.document.wasLive {
		// Numbers that left the timeline long ago need no record.
		for number := range min(r.versions[0].Position(0).Number, limit/4) {
			add(manifest.Position{Number: number})
		}
	}
	limit /= int64(len(r.versions))
	for _, v := range r.versions {
		_, end := v.Available(now)
		end = min(max(end+1, v.Written()), v.Len())
		for i := int64(0); i < end; i++ {
			if i == limit/4 {
				i = max(i, end-limit+i)
			}
			if i < end {
				add(v.Position(i))
			}
		}
	}
	return names
}
