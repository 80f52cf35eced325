package catalog

import "slices"

const (
	// maxPast bounds the bare names that are kept after a segment's record has gone, for a restart to drop.
	maxPast = 4096
	// pastPage is how many of them are packed together.
	pastPage = 128
)

// pastNames keeps the earliest names, which a restarted encoder reuses first, and
// the latest, which are the likeliest to be stored.
type pastNames struct {
	pages  [][]pastPart
	latest []string // at most a page
	size   int
}

type pastPart struct {
	texts
	count int
}

func (p *pastNames) add(name string) {
	if n := len(p.latest); n > 0 && p.latest[n-1] == name {
		return
	}
	if len(p.latest) == pastPage {
		p.packPage()
	}
	p.latest = append(p.latest, name)
	p.size += len(name)
}

func (p *pastNames) packPage() {
	const maxPages, partBytes = maxPast / pastPage, 80
	entries := make([]*entry, len(p.latest))
	for i, name := range p.latest {
		entries[i] = &entry{name: name}
	}
	var page []pastPart
	eachPattern(entries, func(part []*entry, names texts) { page = append(page, pastPart{names, len(part)}) })
	if p.pages = append(p.pages, page); len(p.pages) == maxPages {
		p.pages = slices.Delete(p.pages, maxPages/4, maxPages/2)
	}
	p.latest, p.size = slices.Delete(p.latest, 0, len(p.latest)), 0
	for _, page := range p.pages {
		for i := range page {
			p.size += partBytes + page[i].bytes()
		}
	}
}

func (p *pastNames) appendTo(names []string) []string {
	for _, part := range slices.Concat(p.pages...) {
		for i := range part.count {
			names = append(names, part.join(i, &part.texts))
		}
	}
	return append(names, p.latest...)
}

func (p *pastNames) bytes() int {
	const stringBytes = 24
	return p.size + stringBytes*cap(p.latest)
}
