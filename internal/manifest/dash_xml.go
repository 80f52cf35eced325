package manifest

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	maxElements       = 200_000
	maxAttributes     = 1 << 16 // of any element
	maxAttributesKept = 256     // of one that is kept, and so searched
)

// element is an XML element of an MPD. Namespaces are ignored, as players do.
type element struct {
	name     string
	attrs    []xml.Attr
	text     []byte
	children map[string][]*element

	// The two elements that come by the thousand are kept in a smaller form.
	steps []step       // S
	urls  []segmentURL // SegmentURL
}

// step is an S element. Time and number are -1 where it does not give them.
type step struct{ time, number, ticks, repeat int64 }

type segmentURL struct {
	media string
	bytes Range
}

// keptElements is what the tree holds. Other elements are skipped with their contents.
var keptElements = map[string]bool{
	"MPD": true, "Period": true, "AdaptationSet": true, "Representation": true, "BaseURL": true,
	"SegmentBase": true, "SegmentList": true, "SegmentTemplate": true, "SegmentTimeline": true,
	"Initialization": true, "ContentProtection": true, "Laurl": true, "laurl": true, "la_url": true, "UTCTiming": true,
	"PatchLocation": true,
}

// treeReader builds the tree of kept elements.
type treeReader struct {
	budget   *budget
	open     []*element // nil for one that is skipped
	names    []string
	kept     int
	listings int
}

func readTree(text []byte, b *budget) (*element, error) {
	document := &element{}
	t := treeReader{budget: b, open: []*element{document}}
	err := readXML(text, "MPD", func(token xml.Token) (done bool, err error) {
		err = t.take(token)
		return document.child("MPD") != nil && len(t.names) == 0, err
	})
	return document.child("MPD"), err
}

// readXML hands take each token, until take is done with the root element.
func readXML(text []byte, root string, take func(xml.Token) (done bool, err error)) error {
	// The decoder would hold all the attributes of a tag before we saw one.
	for tag := range bytes.SplitSeq(text, []byte("<")) {
		if len(tag) > maxAttributes && bytes.Count(tag, []byte("=")) > maxAttributes {
			return fmt.Errorf("%w: an element has more than %d attributes", ErrTooLarge, maxAttributes)
		}
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.Strict = false // URLs with a bare & are common
	for {
		token, err := decoder.RawToken()
		switch {
		case errors.Is(err, io.EOF):
			return malformed("it ends before </%s>; is it cut short?", root)
		case err != nil && strings.Contains(err.Error(), "UTF-8"):
			return malformed("%v; save it as UTF-8 or declare its encoding", err)
		case err != nil:
			return malformed("%v", err)
		}
		if done, err := take(token); err != nil {
			line, _ := decoder.InputPos()
			return fmt.Errorf("line %d: %w", line, err)
		} else if done {
			return nil
		}
	}
}

func tooDeep(limit int) error {
	return fmt.Errorf("%w: more than %d levels of XML; flatten it or raise the limit", ErrTooDeep, limit)
}

func unmatched(end xml.EndElement) error {
	return malformed("</%.40s> does not close the open element", end.Name.Local)
}

func (t *treeReader) take(token xml.Token) error {
	parent := t.open[len(t.open)-1]
	switch token := token.(type) {
	case xml.StartElement:
		if len(t.names) >= t.budget.Depth {
			return tooDeep(t.budget.Depth)
		}
		e, err := t.add(parent, token)
		t.open, t.names = append(t.open, e), append(t.names, token.Name.Local)
		return err
	case xml.EndElement:
		last := len(t.names) - 1
		if last < 0 || t.names[last] != token.Name.Local {
			return unmatched(token)
		}
		t.open, t.names = t.open[:last+1], t.names[:last]
	case xml.CharData:
		if parent != nil && parent.children == nil {
			parent.text = append(parent.text, token...)
		}
	}
	return nil
}

func (t *treeReader) add(parent *element, start xml.StartElement) (*element, error) {
	name := start.Name.Local
	switch {
	case parent == nil:
		return nil, nil
	case name == "S" || name == "SegmentURL":
		if t.listings++; t.listings > 2*t.budget.Segments {
			return nil, t.budget.addSegments(forever)
		}
		return nil, parent.addListing(&element{name: name, attrs: start.Attr})
	case !keptElements[name]:
		return nil, nil
	}
	// An attribute is counted as a quarter of an element, which is about its size.
	if t.kept += 4 + len(start.Attr); t.kept > 4*maxElements || len(start.Attr) > maxAttributesKept {
		return nil, fmt.Errorf("%w: more elements and attributes than any player would read; split it", ErrTooLarge)
	}
	e := &element{name: name, attrs: start.Attr}
	if parent.children == nil {
		parent.children = map[string][]*element{}
	}
	parent.children[name] = append(parent.children[name], e)
	return e, nil
}

func (e *element) addListing(listing *element) error {
	var v values
	from := levels{listing}
	if listing.name == "SegmentURL" {
		e.urls = append(e.urls, segmentURL{listing.attr("media"), v.byteRange(from, "mediaRange")})
		return v.err
	}
	s := step{time: v.count(from, "t", -1), number: v.count(from, "n", -1), ticks: v.count(from, "d", 0), repeat: -1}
	if !strings.HasPrefix(listing.attr("r"), "-") {
		s.repeat = v.count(from, "r", 0)
	}
	if v.err == nil && s.ticks == 0 {
		return malformed("an S element needs a duration d above zero")
	}
	e.steps = append(e.steps, s)
	return v.err
}

func (e *element) attr(name string) string { return attrOf(e.attrs, name) }

func isAttr(a xml.Attr, name string) bool { return a.Name.Local == name && a.Name.Space != "xmlns" }

func attrOf(attrs []xml.Attr, name string) string {
	for _, a := range attrs {
		if isAttr(a, name) {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

func (e *element) child(name string) *element {
	if all := e.children[name]; len(all) > 0 {
		return all[0]
	}
	return nil
}

func (e *element) content() string { return string(bytes.TrimSpace(e.text)) }

// levels is a chain of elements that inherit from one another, innermost first.
type levels []*element

func (l levels) attr(name string) string {
	for _, e := range l {
		if value := e.attr(name); value != "" {
			return value
		}
	}
	return ""
}

// children returns the chain of each level's child with this name.
func (l levels) children(name string) (found levels) {
	for _, e := range l {
		if child := e.child(name); child != nil {
			found = append(found, child)
		}
	}
	return found
}

// values reads typed attributes and keeps the first error.
type values struct{ err error }

func (v *values) fail(from levels, name, want string) {
	if v.err == nil {
		v.err = malformed("%s@%s %.40q: want %s", from[0].name, name, from.attr(name), want)
	}
}

func (v *values) count(from levels, name string, absent int64) int64 {
	text := from.attr(name)
	if text == "" {
		return absent
	}
	if whole, fraction, _ := strings.Cut(text, "."); strings.Trim(fraction, "0") == "" {
		text = whole
	}
	n, ok := parseCount(text)
	if !ok {
		v.fail(from, name, "a whole number")
		return absent
	}
	return n
}

func (v *values) duration(from levels, name string, absent time.Duration) time.Duration {
	text := from.attr(name)
	if text == "" {
		return absent
	}
	d, ok := parseISODuration(text)
	if !ok {
		v.fail(from, name, "a duration such as PT1M30S")
	}
	return d
}

func (v *values) date(from levels, name string) time.Time {
	text := from.attr(name)
	t, ok := parseDate(text)
	if !ok && text != "" {
		v.fail(from, name, "a time such as 2030-01-31T12:00:00Z")
	}
	return t
}

func (v *values) byteRange(from levels, name string) Range {
	text := from.attr(name)
	if text == "" {
		return Range{}
	}
	firstText, lastText, _ := strings.Cut(text, "-")
	first, ok := parseCount(firstText)
	if ok && lastText == "" {
		return Range{Offset: first, Length: -1}
	}
	last, lastOK := parseCount(lastText)
	if !ok || !lastOK || last < first {
		v.fail(from, name, "a byte range such as 0-999")
		return Range{}
	}
	return Range{Offset: first, Length: last - first + 1}
}
