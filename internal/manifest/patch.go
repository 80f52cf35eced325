package manifest

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

const (
	// maxPatchLocations bounds the alternatives that are kept of one MPD.
	maxPatchLocations = 8
	// maxPatchWork bounds the elements and attributes that one patch looks at or moves.
	maxPatchWork = 1 << 25
)

// Patchable is a dynamic MPD that offers patches in place of reloads.
type Patchable struct {
	ID        string
	Published time.Time
	// Locations are the absolute URLs of the next patch.
	Locations []string
	text      []byte // in UTF-8
}

// Bytes is the size of its text.
func (p *Patchable) Bytes() int { return len(p.text) }

// patchable returns nil for an MPD to which no player would apply a patch.
func (d *dashReader) patchable(root *element, text []byte) *Patchable {
	locations := root.children["PatchLocation"]
	if len(locations) == 0 || root.attr("id") == "" || d.m.Published.IsZero() {
		return nil
	}
	p := &Patchable{ID: root.attr("id"), Published: d.m.Published, text: bytes.Clone(text)}
	for _, location := range locations[:min(len(locations), maxPatchLocations)] {
		p.Locations = append(p.Locations, d.resolve(d.base, location.content()))
	}
	return p
}

// Patch is an MPD patch: the operations of RFC 5261 that turn one version of an MPD into a later one.
type Patch struct {
	ID string
	// From and To are the publishTime of the MPD before it and after it.
	From, To   time.Time
	operations []operation
	limits     Limits
	bytes      int
}

// Bytes is the size of its text.
func (p *Patch) Bytes() int { return p.bytes }

type operation struct {
	*node    // add, replace or remove, with the new content
	selector selector
}

// ParsePatch reads a patch, which may be gzipped. Its errors are of the same kinds as those of Parse.
func ParsePatch(data []byte, limits Limits) (*Patch, error) {
	limits = limits.withDefaults()
	_, text, marked, err := decodeBody(data, limits.Bytes)
	if err != nil {
		return nil, err
	}
	if formatOf(text) != patchFormat {
		return nil, fmt.Errorf("%w: want a <Patch> with an mpdId at the start, found %.24q", ErrNotManifest, text)
	}
	if text, err = decodeXML(text, marked); err != nil {
		return nil, err
	}
	root, err := readNodes(text, "Patch", limits)
	if err != nil {
		return nil, err
	}
	p := &Patch{ID: root.attr("mpdId"), limits: limits, bytes: len(text)}
	p.From, _ = parseDate(root.attr("originalPublishTime"))
	if p.To, _ = parseDate(root.attr("publishTime")); p.From.IsZero() || p.To.IsZero() {
		return nil, malformed("a Patch needs an originalPublishTime and a publishTime, such as 2030-01-31T12:00:00Z")
	}
	for i, n := range root.children {
		if n.name != "add" && n.name != "replace" && n.name != "remove" {
			continue
		}
		path := n.attr("sel")
		if added := n.attr("type"); n.name == "add" && added != "" {
			path += "/" + added // an attribute, or else a namespace, which selects nothing
		}
		s, ok := parseSelector(path)
		if !ok {
			return nil, malformed("operation %d has the selector %.80q: want a path such as /MPD/Period[@id='1']/@start", i+1, path)
		}
		p.operations = append(p.operations, operation{n, s})
	}
	return p, nil
}

// Fits reports whether a player that holds mpd would apply p to it.
func (p *Patch) Fits(mpd *Patchable) bool {
	return p.ID == mpd.ID && p.From.Equal(mpd.Published) && p.To.After(p.From)
}

// Apply returns the text of the patched MPD, for Parse. Like players, it skips an
// operation that selects nothing, and takes the first of several matches.
func (p *Patch) Apply(mpd *Patchable) ([]byte, error) {
	root, err := readNodes(mpd.text, "MPD", p.limits)
	if err != nil {
		return nil, err
	}
	document, work := &node{children: []*node{root}}, 0
	for _, op := range p.operations {
		if parent, at := op.selector.find(document, &work); parent != nil {
			work += len(parent.children) + parent.children[at].size()
			op.apply(parent, at)
		}
		if work > maxPatchWork {
			return nil, fmt.Errorf("%w: a patch with so many operations takes too long on an MPD of this size; send the whole MPD", ErrTooLarge)
		}
	}
	if len(document.children) != 1 || document.children[0].name != "MPD" {
		return nil, malformed("the patch does not leave one MPD")
	}
	var text bytes.Buffer
	text.Grow(len(mpd.text))
	document.children[0].write(&text)
	return text.Bytes(), nil
}

// apply changes the child of parent at this position.
func (op operation) apply(parent *node, at int) {
	target, s := parent.children[at], op.selector
	switch position := op.attr("pos"); {
	case s.attribute != "" && op.name == "remove":
		target.removeAttr(s.attribute)
	case s.attribute != "":
		target.setAttr(s.attribute, string(op.text))
	case s.text && op.name == "remove":
		target.text = nil
	case s.text:
		target.text = op.text
	case op.name == "remove":
		parent.children = slices.Delete(parent.children, at, at+1)
	case op.name == "replace":
		parent.children = slices.Replace(parent.children, at, at+1, op.clone().children...)
	case position == "before":
		parent.children = slices.Insert(parent.children, at, op.clone().children...)
	case position == "after":
		parent.children = slices.Insert(parent.children, at+1, op.clone().children...)
	case position == "prepend":
		target.children, target.text = append(op.clone().children, target.children...), slices.Concat(bytes.TrimSpace(op.text), target.text)
	default:
		target.children, target.text = append(target.children, op.clone().children...), slices.Concat(target.text, bytes.TrimSpace(op.text))
	}
}
