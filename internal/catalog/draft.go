package catalog

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// draft is a manifest with its URLs turned into names. That is the slow part of
// learning, so it is done before the lock is taken.
type draft struct {
	Source
	*manifest.Manifest
	name      string
	signature string // of all it lists; empty if it is live
	room      int    // in bytes, for all but segments, whose size is known only once they are packed
	clocked   bool   // it lists more as time passes, without a change to its text
	tokens    bool   // some URL in it holds more than its name
	outline   uint32 // of an on-demand manifest

	keys, playlists []*entry
	patchLocations  []string
	renditions      []*draftRendition
	spans           map[string]span
	qualities       map[string]float64 // of playlists, by name
}

type draftRendition struct {
	*manifest.Rendition
	id string
	// series is the same in every update and period that continues one numbering.
	series string
	// numbered says that id derives from segment names, and not from the manifest's.
	numbered bool
	quality  float64

	inits, segments, parts []*entry
	pattern                manifest.Pattern // of names; without fields if there is no template
	window                 time.Duration
}

// playlistKey is the key of a media playlist's only rendition.
const playlistKey = "\x00"

func (r *draftRendition) key() string { return r.series + "\x00" + r.PeriodID }

func newDraft(src Source, name string, m *manifest.Manifest, room int) *draft {
	d := &draft{Source: src, Manifest: m, name: name, room: room, spans: map[string]span{}}
	d.addKeys()
	d.namePatchLocations()
	scale := scaleOf(m.Renditions)
	for _, r := range m.Renditions {
		if r.Playlist != "" {
			d.addPlaylist(r, scale.quality(r))
		} else {
			d.addRendition(r, scale.quality(r))
		}
	}
	if !m.Live {
		d.signature = d.sign()
		d.outline = d.sumOutline()
	}
	return d
}

// addKeys lists each key, and once more for each path under any query. Viewers often
// get a key URL of their own, and only the latest of those are kept.
func (d *draft) addKeys() {
	d.keys = d.entries(d.Keys)
	for _, key := range d.keys {
		if name := d.keyFamily(key.name); name != key.name {
			d.tokens = true
			d.keys = append(d.keys, &entry{Item: key.Item, name: name})
		}
	}
}

// keyFamily returns the name that stands for a key under any query. Where one script
// serves the manifest too, the query is all that tells the two apart.
func (d *draft) keyFamily(name string) string {
	if pathOf(name) == pathOf(d.name) {
		return name
	}
	return anyQuery(name)
}

// anyQuery cuts a name after its "?".
func anyQuery(name string) string { return name[:min(len(pathOf(name))+1, len(name))] }

func (d *draft) addPlaylist(from *manifest.Rendition, quality float64) {
	if d.qualities == nil {
		d.qualities = map[string]float64{}
	}
	for _, e := range d.entries([]manifest.Item{{Kind: manifest.KindPlaylist, URL: from.Playlist}}) {
		d.playlists = append(d.playlists, e)
		d.qualities[e.name] = max(d.qualities[e.name], quality)
	}
}

func (d *draft) addRendition(from *manifest.Rendition, quality float64) {
	r := &draftRendition{Rendition: from, quality: quality, inits: d.entries(from.Inits), parts: d.entries(from.Parts)}
	if d.room > 0 {
		r.segments = d.entries(from.Segments)
		d.room -= renditionBytes
	}
	if from.Template != nil && d.room > 0 {
		r.pattern = from.Template.URL.Map(d.nameOf)
	}
	switch {
	case len(r.pattern.Fields) > 0:
		r.series = patternText(r.pattern)
	case len(r.inits)+len(r.segments)+len(r.parts) == 0:
		return
	case d.Format == manifest.DASH:
		r.series = from.ID + "\x00" + strconv.Itoa(from.Alternative) + "\x00" + from.PeriodID
	}
	d.identify(r)
	d.addSpan(r)
	d.renditions = append(d.renditions, r)
}

// entries names the items that the edge can be asked for, as far as there is room.
func (d *draft) entries(items []manifest.Item) []*entry {
	entries := make([]*entry, 0, len(items))
	var spare []entry
	for _, item := range items {
		if d.room <= 0 {
			break
		}
		if item.Gap {
			continue
		}
		name := d.nameOf(item.URL)
		if name == "" {
			continue
		}
		var e *entry
		if item.Kind == manifest.KindSegment {
			// No segment's entry outlives the draft, so they can share one allocation.
			if len(spare) == 0 {
				spare = make([]entry, min(len(items), maxBatch))
			}
			e, spare = &spare[0], spare[1:]
		} else {
			e = new(entry)
		}
		*e = entry{Item: item, name: name, order: item.Sequence}
		if entries = append(entries, e); item.Kind != manifest.KindSegment {
			d.room -= e.size()
		}
	}
	return entries
}

// nameOf returns "" for a URL on another host.
func (d *draft) nameOf(absolute string) string {
	u, err := url.Parse(absolute)
	if err != nil || u.Opaque != "" || !strings.EqualFold(hostOf(u), hostOf(d.URL)) {
		return ""
	}
	name := d.Name(u)
	d.tokens = d.tokens || strings.TrimSuffix(name, "?") != u.RequestURI()
	return name
}

// hostOf disregards the scheme, which a proxy in front of the edge may change.
func hostOf(u *url.URL) string {
	return strings.TrimSuffix(strings.TrimSuffix(u.Host, ":443"), ":80")
}

// addSpan records how far r reaches, and the length of its window.
func (d *draft) addSpan(r *draftRendition) {
	var s span
	switch {
	case len(r.pattern.Fields) > 0:
		d.clocked = d.clocked || d.Live && r.Template.Len() > r.Template.Written()
		first, end := r.Template.Available(d.Received)
		end = min(max(end, r.Template.Written(), first+1), r.Template.Len())
		oldest, newest := r.Template.Position(min(first, end-1)), r.Template.Position(end-1)
		s = span{first: r.pattern.Fields[0].Of(oldest), last: r.pattern.Fields[0].Of(newest)}
		if s.step = 1; r.pattern.Fields[0].Time {
			s.step = r.Template.Ticks(end - 1)
		}
		r.window = newest.Start + newest.Duration - oldest.Start
	case len(r.Segments)+len(r.Parts) > 0 || r.Skipped > 0:
		s = span{first: r.Sequence, last: r.Sequence + r.Skipped + int64(len(r.Segments)) - 1, step: 1}
		for _, part := range r.Parts {
			if part.Sequence > s.last && !part.Hint {
				s.parts++
			}
		}
		for _, segment := range r.Segments {
			r.window += segment.Duration
		}
	default:
		return
	}
	if earlier, found := d.spans[r.series]; found {
		s.first, s.last = min(s.first, earlier.first), max(s.last, earlier.last)
	}
	d.spans[r.series] = s
}

// window adds up the periods, each as long as its longest rendition.
func (d *draft) window() (total time.Duration) {
	periods := map[int]time.Duration{}
	for _, r := range d.renditions {
		periods[r.Period] = max(periods[r.Period], r.window)
	}
	for _, length := range periods {
		total += length
	}
	return total
}
