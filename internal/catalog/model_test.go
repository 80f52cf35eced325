package catalog

import (
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peeredge/peeredge/internal/manifest"
)

// awkward names come close to a pattern, and break it.
var awkward = map[string]packager{
	"names that come round": {name: func(i int, _ int64) string { return fmt.Sprint("s", i%9, ".ts") }},
	"counting down":         {name: func(i int, _ int64) string { return fmt.Sprint("s", 1e6-i, ".ts") }},
	"changing padding":      {name: func(i int, _ int64) string { return fmt.Sprintf("s%0*d.ts", 1+i/7%5, i) }},
	"beyond an int64":       {name: byNumber("s922337203685477%04d.ts")},
	"folders by the clock":  {name: func(i int, ms int64) string { return clock(ms).Format("15/04/05-") + fmt.Sprint(noise(i/3, 20), ".ts") }},
	"a signed token":        {name: func(i int, _ int64) string { return fmt.Sprintf("s%d.ts?token=%x", i, noise(i, 1e9)) }},
	"escapes":               {name: func(i int, _ int64) string { return fmt.Sprintf("%%%de%%2e/s%d.ts", 2+i%6, i) }},
	"two files in turn":     {name: func(i int, _ int64) string { return fmt.Sprint("f", i%2, ".ts") }, ranges: true},
	"short breaks":          {name: byNumber("s%d.ts"), adEvery: 13},
}

func drawPackager(t *rapid.T) packager {
	all := maps.Clone(patterned)
	maps.Copy(all, unpatterned)
	maps.Copy(all, awkward)
	return all[rapid.SampledFrom(slices.Sorted(maps.Keys(all))).Draw(t, "packager")]
}

// modelPlaylist is the plain way to remember a playlist: a record for each segment.
type modelPlaylist struct {
	name     string
	segments []modelSegment
}

type modelSegment struct {
	manifest.Item
	name            string
	listedAt, until time.Time
}

func nameOfURL(absolute string) string {
	u, _ := url.Parse(absolute)
	return withoutToken(u)
}

// find returns the position of the newest segment with this name among those that start
// last, or that start last at or before offset. It is -1 if none has the name.
func (m *modelPlaylist) find(name string, offset int64) (last, before int) {
	last, before = -1, -1
	for i := range m.segments {
		s := &m.segments[i]
		if s.name != name {
			continue
		}
		if last < 0 || s.Range.Offset >= m.segments[last].Range.Offset {
			last = i
		}
		if s.Range.Offset <= offset && (before < 0 || s.Range.Offset >= m.segments[before].Range.Offset) {
			before = i
		}
	}
	return last, before
}

// check compares all that the catalog says of a name with what m, which has precedence, lists.
func (m *modelPlaylist) check(t *rapid.T, e *edge, name string, offset int64) {
	last, i := m.find(name, offset)
	l, found := e.Find(site, name, offset, e.now)
	if found != (last >= 0) {
		t.Fatalf("%s: found %v", name, found)
	}
	if !found {
		return
	}
	if i < 0 {
		i = last
	}
	s := m.segments[i]
	if l.Playlist != m.name || l.Range != s.Range || l.Start != s.Start || l.Duration != s.Duration || l.Index != s.Sequence || !l.ListedAt.Equal(s.listedAt) {
		t.Fatalf("%s@%d is %+v, want %+v of %s", name, offset, l, s, m.name)
	}
	if got, _ := e.URL(site, name, offset, e.now); got != s.URL {
		t.Fatalf("%s has the URL %s, want %s", name, got, s.URL)
	}
	if member, _ := e.Member(site, l.Rendition, name, s.Range, e.now); member.Index != s.Sequence || member.Rendition != l.Rendition {
		t.Fatalf("%s@%d is the member %+v, want %+v", name, offset, member, s)
	}
	var next manifest.Item
	if i+1 < len(m.segments) && s.Range.Contains(offset) {
		next = m.segments[i+1].Item
	}
	if got, _ := e.Next(site, name, offset, e.now); got != next {
		t.Fatalf("after %s@%d comes %+v, want %+v", name, offset, got, next)
	}
}

// nearMisses returns name, and names that a careless pattern would take for it.
func nearMisses(name string) []string {
	names := []string{name, name + "0", name[:len(name)-1]}
	for i := range len(name) {
		if isDigit(name[i]) && !isDigit(name[i-1]) {
			names = append(names, name[:i]+"0"+name[i:], name[:i]+name[i+1:], name[:i]+"1"+name[i:])
		}
	}
	return names
}

func TestPackedSegmentsAnswerAsAPlainListDoesThroughALiveStream(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e, p, model := newEdge(nil), drawPackager(t), modelPlaylist{name: "/v/i.m3u8"}
		first := rapid.SampledFrom([]int{2, 90, 970, 4070, 5790}).Draw(t, "first")
		length, stride := rapid.SampledFrom([]int{4, 12, 70}).Draw(t, "window"), rapid.IntRange(1, 3).Draw(t, "stride")
		tokens := rapid.Bool().Draw(t, "tokens")
		origin, ever := first, []modelSegment(nil)
		for refresh := range rapid.IntRange(1, 110).Draw(t, "refreshes") {
			e.now = e.now.Add(2 * time.Second)
			src := e.source(model.name)
			m, _ := manifest.Parse([]byte(p.playlist(first, first+length, func(name string) string {
				if tokens && !strings.Contains(name, "?") {
					return fmt.Sprint(name, "?token=", refresh)
				}
				return name
			})), src.URL, manifest.Options{})
			if change := e.Learn(src, m); change.Restarted || change.Doubted != (refresh == 0) {
				t.Fatalf("refresh %d: %+v", refresh, change)
			}
			model.refresh(m, src.Received, time.Duration(p.startMs(first)-p.startMs(origin))*time.Millisecond)
			s := model.segments[rapid.IntRange(0, len(model.segments)-1).Draw(t, "segment")]
			for _, name := range nearMisses(s.name) {
				model.check(t, e, name, s.Range.Offset+int64(refresh%3-1))
			}
			ever = append(ever, model.segments[len(model.segments)-stride:]...)
			first += stride
		}
		for _, s := range ever {
			model.check(t, e, s.name, s.Range.Offset)
		}
		purged := e.Stream(site, model.name)
		if i := slices.IndexFunc(ever, func(s modelSegment) bool { return !slices.Contains(purged, s.name) }); i >= 0 {
			t.Fatalf("a purge misses %s", ever[i].name)
		}
	})
}

// refresh takes in the next window of a live playlist, which starts at this time of the stream.
func (m *modelPlaylist) refresh(window *manifest.Manifest, now time.Time, start time.Duration) {
	r := window.Renditions[0]
	for _, item := range r.Segments {
		item.Start += start
		if i := slices.IndexFunc(m.segments, func(s modelSegment) bool { return s.Sequence == item.Sequence }); i >= 0 {
			m.segments[i].URL = item.URL
		} else {
			m.segments = append(m.segments, modelSegment{Item: item, name: nameOfURL(item.URL), listedAt: now})
		}
	}
	last := r.Segments[len(r.Segments)-1]
	for i := range m.segments {
		if s := &m.segments[i]; s.Sequence < r.Sequence && s.until.IsZero() {
			s.until = now.Add(max(shortestKeep, last.Start+last.Duration))
		}
	}
	m.segments = slices.DeleteFunc(m.segments, func(s modelSegment) bool { return !s.until.IsZero() && s.until.Before(now) })
}

func TestTheClosestPlaylistHasPrecedenceAsInAPlainList(t *testing.T) {
	folders := []string{"/", "/v/", "/v/3/", "/v/12/", "/w/", "/w/x/", "/ads/"}
	rapid.Check(t, func(t *rapid.T) {
		e, p := newEdge(nil), drawPackager(t)
		var models []*modelPlaylist
		for _, folder := range rapid.Permutation(folders).Draw(t, "folders")[:4] {
			if rapid.IntRange(0, 3).Draw(t, "another packager") == 0 {
				p = drawPackager(t)
			}
			first, count := rapid.IntRange(0, 14).Draw(t, "first"), rapid.SampledFrom([]int{1, 2, 5, 9, 30, 30, 300, 1100}).Draw(t, "count")
			model := &modelPlaylist{name: folder + "i.m3u8"}
			src := e.source(model.name)
			m, _ := manifest.Parse([]byte(p.playlist(first, first+count, func(name string) string {
				if name[0] == '/' {
					return name
				}
				return "/v/" + name
			})+"#EXT-X-ENDLIST"), src.URL, manifest.Options{})
			e.Learn(src, m)
			for _, item := range m.Renditions[0].Segments {
				model.segments = append(model.segments, modelSegment{Item: item, name: nameOfURL(item.URL)})
			}
			models = append(models, model)
		}
		for _, m := range models {
			for i := 0; i < len(m.segments); i += 1 + i/8 {
				for _, name := range nearMisses(m.segments[i].name) {
					closest(models, name).check(t, e, name, m.segments[i].Range.Offset)
				}
			}
		}
	})
}

// closest returns the first of the playlists that list name and have the most folders in common with it.
func closest(models []*modelPlaylist, name string) *modelPlaylist {
	best, most := models[0], -1
	for _, m := range models {
		if last, _ := m.find(name, 0); last < 0 {
			continue
		}
		folder, score := path.Dir(m.name), 1
		for ; !strings.HasPrefix(name, strings.TrimSuffix(folder, "/")+"/"); folder = path.Dir(folder) {
			score = 0
		}
		if score += 2 * len(folder); manifest.Climbs(pathOf(name)) {
			score = 0
		}
		if score > most {
			best, most = m, score
		}
	}
	return best
}
