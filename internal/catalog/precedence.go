package catalog

import (
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// A manifest may come from a site's user, so where several list one name, the
// closest to it has precedence. Manifests in one folder are trusted alike.

// shortestSilence is how long a live manifest keeps its precedence without a viewer.
const shortestSilence = 10 * time.Second

// folderOf returns the folder that a manifest speaks for, or "" if its path may
// lead to another folder than it seems to.
func folderOf(name string) string {
	path := pathOf(name)
	if manifest.Climbs(path) {
		return ""
	}
	return path[:strings.LastIndexByte(path, '/')+1]
}

// closeness grows with the folders that d and name have in common. It is odd if
// name lies in d's folder or below it.
func (d *document) closeness(name string) int {
	path := pathOf(name)
	if d.folder == "" || manifest.Climbs(path) {
		return 0
	}
	if strings.HasPrefix(path, d.folder) {
		return 2*len(d.folder) + 1
	}
	common := 0
	for i := 0; i < len(path) && path[i] == d.folder[i]; i++ {
		if path[i] == '/' {
			common = i + 1
		}
	}
	return 2 * common
}

func (d *document) contains(name string) bool { return d.closeness(name)%2 == 1 }

// beside reports whether d is in the same folder as the manifest with this name.
func (d *document) beside(name string) bool {
	if d.folder == "" {
		return pathOf(d.names[0]) == pathOf(name)
	}
	return d.folder == folderOf(name)
}

func (d *document) neighbours(other *document) bool {
	return d == other || d.folder == other.folder && (d.folder != "" || d.beside(other.names[0]))
}

// precedes reports whether d's word on name overrules that of other, from another
// folder. Of two that are as close, the one that was read first does.
func (d *document) precedes(other *document, name string) bool {
	return !d.neighbours(other) && d.outranks(other, d.closeness(name), other.closeness(name))
}

// outranks is precedes for a name whose closeness to both is known.
func (d *document) outranks(other *document, ours, theirs int) bool {
	if ours != theirs {
		return ours > theirs
	}
	if d.neighbours(other) {
		return false
	}
	if d.serial < other.serial {
		return !d.silentBeside(other)
	}
	return other.silentBeside(d)
}

// silentBeside reports whether d is a live manifest that viewers have left, while other has gone on.
func (d *document) silentBeside(other *document) bool {
	return d.live && other.received.Sub(d.received) > max(d.window, shortestSilence)
}

// owner returns a manifest from the folder that has precedence for a segment, a part
// or an init section, or nil if none lists name.
func (s *space) owner(name string, now time.Time) *document {
	var found listers
	s.collect(query{name: name}, &found)
	return s.ownerAmong(found.all(), name, now)
}

func (s *space) ownerAmong(found []lister, name string, now time.Time) (owner *document) {
	for i := 0; i < len(found) && owner == nil; i++ {
		if l := &found[i]; !l.last.expired(now.UnixNano()) && !expired(l.rendition.until, now.UnixNano()) {
			owner = l.rendition.document
		}
	}
	s.eachTemplate(name, func(r *rendition) bool {
		if owner == nil || r.document.precedes(owner, name) {
			if _, _, found := r.spelled(name, now); found {
				owner = r.document
			}
		}
		return true
	})
	return owner
}

// overrules reports whether f, a key or nil, counts for more than owner's listing as media.
func (f *file) overrules(owner *document, name string) bool {
	return f != nil && (owner == nil || owner == f.rendition.document || f.rendition.document.closeness(name) > owner.closeness(name))
}

// ownNames leaves out other manifests, and the files that a closer manifest lists.
// A file that is no closer to another belongs to both.
func (d *document) ownNames(names []string) []string {
	if len(names) == 0 {
		return names
	}
	manifests := map[string]bool{}
	for name := range d.space.documents {
		manifests[pathOf(name)] = pathOf(name) != pathOf(d.names[0])
	}
	return slices.DeleteFunc(names, func(name string) bool {
		owner := d.space.owner(name, d.received)
		return manifests[pathOf(name)] || owner != nil && owner.closeness(name) > d.closeness(name)
	})
}

// A rendition's id derives from the names that it lists, so any manifest can come by
// another's. Claims count the renditions with one id, by their closeness to those names.
type claims map[int]int

func (r *rendition) claim(from *draftRendition) {
	d := r.document
	if len(r.pattern.Fields) > 0 {
		r.closeness = d.closeness(r.pattern.Literals[0])
	} else if n := len(from.segments); n > 0 {
		r.closeness = d.closeness(from.segments[n-1].name)
	}
	if d.space.claims[r.id] == nil {
		d.space.claims[r.id] = claims{}
	}
	r.claims, r.apartID = d.space.claims[r.id], newDigest().add(r.id).add(d.folder).id()
	r.claims[r.closeness]++
}

func (r *rendition) unclaim() {
	if r.claims[r.closeness]--; r.claims[r.closeness] == 0 {
		delete(r.claims, r.closeness)
	}
	if len(r.claims) == 0 {
		delete(r.document.space.claims, r.id)
	}
}

// publicID is r's id, unless a closer manifest has a rendition with that id.
func (r *rendition) publicID() string {
	if len(r.claims) > 1 {
		for closeness := range r.claims {
			if closeness > r.closeness {
				return r.apartID
			}
		}
	}
	return r.id
}
