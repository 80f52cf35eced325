package manifest

import (
	"regexp"
	"strconv"
	"strings"
)

// A selector is the XPath of one operation: a path of elements, and then perhaps an attribute or the text.
type selector struct {
	path      []pathStep
	attribute string
	text      bool
}

type pathStep struct {
	name       string
	predicates []predicate
}

// A predicate keeps the elements with an attribute's value, or else the one at a position.
type predicate struct {
	attribute, value string
	position         int // from 1, or lastPosition
}

const lastPosition = -1

// Each matches at the start of what is left of a selector, and drops a name's prefix.
var (
	stepSyntax      = regexp.MustCompile(`^/(@?)(?:[\w.-]+::?)?([\w.-]+(?:\(\))?|\*)`)
	predicateSyntax = regexp.MustCompile(`^\[\s*(?:(\d{1,9}|last\(\))|@(?:[\w.-]+:)?([\w.-]+)\s*=\s*(?:'([^']*)'|"([^"]*)"|([\w.-]+)))\s*\]`)
)

func parseSelector(text string) (s selector, ok bool) {
	for text = "/" + strings.TrimPrefix(text, "/"); text != ""; {
		found := stepSyntax.FindStringSubmatch(text)
		if found == nil || s.attribute != "" || s.text {
			return s, false
		}
		step := pathStep{name: found[2]}
		step.predicates, text = cutPredicates(text[len(found[0]):])
		switch {
		case found[1] == "@":
			s.attribute = step.name
		case step.name == "text()":
			s.text = true
		default:
			s.path = append(s.path, step)
		}
	}
	return s, len(s.path) > 0 && !strings.ContainsAny(s.attribute, "*(")
}

func cutPredicates(text string) (predicates []predicate, rest string) {
	for {
		found := predicateSyntax.FindStringSubmatch(text)
		if found == nil {
			return predicates, text
		}
		p := predicate{attribute: found[2], value: found[3] + found[4] + found[5]}
		if p.position, _ = strconv.Atoi(found[1]); found[1] == "last()" {
			p.position = lastPosition
		}
		predicates, text = append(predicates, p), text[len(found[0]):]
	}
}

// find returns the selected element as its parent and its position there, or nil. It adds its cost to work.
func (s selector) find(document *node, work *int) (parent *node, at int) {
	next := document
	for _, step := range s.path {
		matches := step.among(next.children, work)
		if len(matches) == 0 {
			return nil, 0
		}
		parent, at = next, matches[0]
		next = parent.children[at]
	}
	return parent, at
}

// among returns the positions of the elements that s selects.
func (s pathStep) among(children []*node, work *int) (matches []int) {
	*work += len(children)
	for i, child := range children {
		if s.name == "*" || child.name == s.name {
			matches = append(matches, i)
		}
	}
	for _, p := range s.predicates {
		kept := matches[:0]
		for n, i := range matches {
			*work += 1 + len(children[i].attrs)
			if p.holds(children[i], n+1, len(matches)) {
				kept = append(kept, i)
			}
		}
		if matches = kept; *work > maxPatchWork {
			return nil
		}
	}
	return matches
}

func (p predicate) holds(n *node, position, count int) bool {
	switch {
	case p.attribute != "":
		return n.attr(p.attribute) == p.value
	case p.position == lastPosition:
		return position == count
	}
	return position == p.position
}
