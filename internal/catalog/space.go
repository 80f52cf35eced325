package catalog

import (
	"slices"
	"sort"
	"strings"

	"github.com/peeredge/peeredge/internal/manifest"
)

// space holds the indexes of one site or route.
type space struct {
	name      string
	serial    uint64           // of the latest rendition
	files     map[string]*file // parts and init sections, by listed name
	segments  segmentIndex
	keys      map[string]*file
	playlists map[string]*file
	documents map[string][]*document // by manifest name, the newest last
	claims    map[string]claims      // by the id of a rendition
	signed    map[string]*document   // those that do not change, by content
	live      map[string][]*document // by the id of a live rendition

	bases map[string][]*base // by the name of their next patch

	// templates is keyed by the text before the first number. Counting the keys by
	// length spares most names any lookup.
	templates     map[string][]*rendition
	prefixLengths [128]int32
	longestPrefix int
}

func newSpace(name string) *space {
	return &space{
		name:      name,
		files:     map[string]*file{},
		segments:  segmentIndex{chains: map[uint32]*link{}},
		keys:      map[string]*file{},
		playlists: map[string]*file{},
		claims:    map[string]claims{},
		documents: map[string][]*document{},
		signed:    map[string]*document{},
		live:      map[string][]*document{},
		bases:     map[string][]*base{},
		templates: map[string][]*rendition{},
	}
}

// file is the entries of one kind that one rendition lists under one name. Files
// of one name form a chain: by precedence, and within one folder the newest first.
type file struct {
	rendition *rendition
	entries   []*entry // by offset, and the newest last among equals; never empty
	next      *file
}

func (f *file) kind() manifest.Kind { return f.entries[0].Kind }

// after returns the position of the first entry that starts beyond offset.
func (f *file) after(offset int64) int {
	return sort.Search(len(f.entries), func(i int) bool { return f.entries[i].Range.Offset > offset })
}

func (s *space) index(kind manifest.Kind) map[string]*file {
	switch kind {
	case manifest.KindKey:
		return s.keys
	case manifest.KindPlaylist:
		return s.playlists
	default:
		return s.files
	}
}

func (s *space) file(r *rendition, e *entry) *file {
	f := s.index(e.Kind)[e.name]
	for f != nil && (f.rendition != r || f.kind() != e.Kind) {
		f = f.next
	}
	return f
}

// known returns r's entry for the bytes at which e starts.
func (s *space) known(r *rendition, e *entry) *entry {
	if f := s.file(r, e); f != nil {
		if i := f.after(e.Range.Offset); i > 0 && f.entries[i-1].Range.Offset == e.Range.Offset {
			return f.entries[i-1]
		}
	}
	return nil
}

func (s *space) add(r *rendition, e *entry) {
	if f := s.file(r, e); f != nil {
		f.entries = slices.Insert(f.entries, f.after(e.Range.Offset), e)
		return
	}
	index := s.index(e.Kind)
	f := &file{rendition: r, entries: []*entry{e}, next: index[e.name]}
	var before *file
	for f.next != nil && f.next.rendition.document.precedes(r.document, e.name) {
		before, f.next = f.next, f.next.next
	}
	if before == nil {
		index[e.name] = f
	} else {
		before.next = f
	}
}

func (s *space) remove(r *rendition, e *entry) {
	f := s.file(r, e)
	switch i := slices.Index(f.entries, e); {
	case len(f.entries) == 1:
		unlink(s.index(e.Kind), e.name, f)
	case i == 0:
		// The oldest usually goes, and one file may have very many ranges.
		f.entries[0], f.entries = nil, f.entries[1:]
	default:
		f.entries = slices.Delete(f.entries, i, i+1)
	}
}

func unlink(index map[string]*file, name string, f *file) {
	switch before := index[name]; {
	case before != f:
		for before.next != f {
			before = before.next
		}
		before.next = f.next
	case f.next != nil:
		index[name] = f.next
	default:
		delete(index, name)
	}
}

const digits = "0123456789"

func isDigit(c byte) bool { return c-'0' <= 9 }

func prefixOf(p manifest.Pattern) string { return strings.TrimRight(p.Literals[0], digits) }

func (s *space) addTemplate(r *rendition) {
	prefix := prefixOf(r.pattern)
	s.templates[prefix] = append(s.templates[prefix], r)
	s.prefixLengths[len(prefix)%len(s.prefixLengths)]++
	s.longestPrefix = max(s.longestPrefix, len(prefix))
}

func (s *space) removeTemplate(r *rendition) {
	prefix := prefixOf(r.pattern)
	unlist(s.templates, prefix, r)
	s.prefixLengths[len(prefix)%len(s.prefixLengths)]--
}

// eachTemplate calls visit with the renditions whose template might spell name,
// the newest first, until it returns false.
func (s *space) eachTemplate(name string, visit func(*rendition) bool) {
	if len(s.templates) == 0 {
		return
	}
	for i := min(len(name)-1, s.longestPrefix); i >= 0; i-- {
		if !isDigit(name[i]) || i > 0 && isDigit(name[i-1]) || s.prefixLengths[i%len(s.prefixLengths)] == 0 {
			continue
		}
		for _, r := range slices.Backward(s.templates[name[:i]]) {
			if !visit(r) {
				return
			}
		}
	}
}

// parent returns the multivariant playlist that lists name.
func (s *space) parent(name string) *document {
	if f := s.playlist(name); f != nil {
		return f.rendition.document
	}
	return nil
}

// playlist finds name among the listed playlists. A player may have added a query of its own.
func (s *space) playlist(name string) (closest *file) {
	for _, listed := range [...]string{name, pathOf(name), anyQuery(name)} {
		if f := s.playlists[listed]; f != nil && (closest == nil || f.rendition.document.precedes(closest.rendition.document, name)) {
			closest = f
		}
	}
	return closest
}

func pathOf(name string) string {
	path, _, _ := strings.Cut(name, "?")
	return path
}

// unlist takes one occurrence of value out of index[key].
func unlist[T comparable](index map[string][]T, key string, value T) {
	values := index[key]
	if i := slices.Index(values, value); i >= 0 {
		values = slices.Delete(values, i, i+1)
	}
	if len(values) == 0 {
		delete(index, key)
	} else {
		index[key] = values
	}
}
