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
	files     map[string]*file       // by listed name
	documents map[string][]*document // by manifest name, the newest last
	signed    map[string]*document   // those that do not change, by content
	live      map[string][]*document // by the id of a live rendition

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
		documents: map[string][]*document{},
		signed:    map[string]*document{},
		live:      map[string][]*document{},
		templates: map[string][]*rendition{},
	}
}

// file is the entries of one kind that one rendition lists under one name. Files
// of one name form a chain: keys first, then the newest.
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

func (s *space) file(r *rendition, e *entry) *file {
	f := s.files[e.name]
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
	f := &file{rendition: r, entries: []*entry{e}, next: s.files[e.name]}
	if f.next == nil || f.next.kind() != manifest.KindKey || e.Kind == manifest.KindKey {
		s.files[e.name] = f
		return
	}
	last := f.next
	for last.next != nil && last.next.kind() == manifest.KindKey {
		last = last.next
	}
	f.next, last.next = last.next, f
}

func (s *space) remove(r *rendition, e *entry) {
	f := s.file(r, e)
	switch i := slices.Index(f.entries, e); {
	case len(f.entries) == 1:
		s.unlink(e.name, f)
	case i == 0:
		// The oldest usually goes, and one file may have very many ranges.
		f.entries[0], f.entries = nil, f.entries[1:]
	default:
		f.entries = slices.Delete(f.entries, i, i+1)
	}
}

func (s *space) unlink(name string, f *file) {
	switch before := s.files[name]; {
	case before != f:
		for before.next != f {
			before = before.next
		}
		before.next = f.next
	case f.next != nil:
		s.files[name] = f.next
	default:
		delete(s.files, name)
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
func (s *space) playlist(name string) *file {
	path := pathOf(name)
	for _, listed := range [...]string{name, path, path + "?"} {
		for f := s.files[listed]; f != nil; f = f.next {
			if f.kind() == manifest.KindPlaylist {
				return f
			}
		}
	}
	return nil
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
