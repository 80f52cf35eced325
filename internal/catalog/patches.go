package catalog

import (
	"cmp"
	"net/url"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// Viewers hold different versions of an MPD, so several are kept: at most maxBases,
	// and more than leastBases only within maxBaseBytes.
	maxBases, leastBases = 8, 2
	maxBaseBytes         = 4 << 20
	// maxPatched bounds the MPDs that one patch is applied to.
	maxPatched = 4
)

// A Base is one version of an MPD that a patch may follow.
type Base struct {
	MPD *manifest.Patchable
	// URL and Personal are those of the MPD's [Source].
	URL      *url.URL
	Personal bool
}

type base struct {
	Base
	document  *document
	locations []string  // as names
	patchedTo time.Time // by the latest patch
}

// TakePatch returns the MPDs that a patch with this name brings up to date. A patch
// speaks only for an MPD that gave its name as a PatchLocation. The caller applies it, and
// has each result learnt: further viewers who get the same patch find nothing left to do.
func (c *Catalog) TakePatch(space, name string, p *manifest.Patch) (due []Base) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.spaces[space]
	if s == nil {
		return nil
	}
	fitting := slices.DeleteFunc(slices.Clone(s.bases[name]), func(b *base) bool { return !p.Fits(b.MPD) })
	// Any MPD may name another's patch, and must not crowd that one out.
	slices.SortFunc(fitting, func(a, b *base) int {
		return cmp.Or(cmp.Compare(b.document.closeness(name), a.document.closeness(name)), cmp.Compare(a.document.serial, b.document.serial))
	})
	for _, b := range fitting[:min(len(fitting), maxPatched)] {
		if !b.patchedTo.Equal(p.To) {
			b.patchedTo, due = p.To, append(due, b.Base)
		}
	}
	return due
}

// addBase keeps an MPD that offers patches, and drops all once the stream has ended.
func (d *document) addBase(next *draft) {
	if !d.live {
		d.keepBases(0)
	}
	known := func(b *base) bool {
		return b.MPD.ID == next.Patchable.ID && b.MPD.Published.Equal(next.Published) && slices.Equal(b.locations, next.patchLocations)
	}
	if len(next.patchLocations) == 0 || slices.ContainsFunc(d.bases, known) {
		return
	}
	b := &base{Base: Base{next.Patchable, next.URL, next.Personal}, document: d, locations: next.patchLocations}
	for _, name := range b.locations {
		d.space.bases[name] = append(d.space.bases[name], b)
	}
	d.bases = append(d.bases, b)
	d.keepBases(min(max(maxBaseBytes/b.bytes(), leastBases), maxBases))
}

// keepBases drops all but the newest n.
func (d *document) keepBases(n int) {
	gone := max(len(d.bases)-n, 0)
	for _, b := range d.bases[:gone] {
		for _, name := range b.locations {
			unlist(d.space.bases, name, b)
		}
	}
	d.bases = slices.Delete(d.bases, 0, gone)
}

func (b *base) bytes() int {
	const baseBytes, locationBytes = 400, 120
	size := baseBytes + b.MPD.Bytes()
	for _, location := range b.MPD.Locations {
		size += locationBytes + 2*len(location)
	}
	return size
}

// namePatchLocations leaves out those on other hosts.
func (d *draft) namePatchLocations() {
	if d.Patchable == nil {
		return
	}
	for _, location := range d.Patchable.Locations {
		if name := d.nameOf(location); name != "" && !slices.Contains(d.patchLocations, name) {
			d.patchLocations = append(d.patchLocations, name)
		}
	}
}
