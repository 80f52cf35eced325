package manifest

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"slices"
)

// node is an XML element as a patch sees it. Unlike an [element], it keeps all its children, in order.
type node struct {
	name     string
	attrs    []xml.Attr
	text     []byte // never changed in place
	children []*node
}

// readNodes returns the root element, whose name is known.
func readNodes(text []byte, root string, limits Limits) (*node, error) {
	document, count := &node{}, 0
	open := []*node{document}
	err := readXML(text, root, func(token xml.Token) (done bool, err error) {
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > limits.Depth {
				return false, tooDeep(limits.Depth)
			}
			if count++; count > maxElements+limits.Segments {
				return false, fmt.Errorf("%w: more elements than any player would read; split it", ErrTooLarge)
			}
			n := &node{name: token.Name.Local, attrs: token.Attr}
			parent.children, open = append(parent.children, n), append(open, n)
		case xml.EndElement:
			if parent == document || parent.name != token.Name.Local {
				return false, unmatched(token)
			}
			open = open[:len(open)-1]
			return len(open) == 1, nil
		case xml.CharData:
			// No element of an MPD has both text and children.
			if parent.children == nil {
				parent.text = append(parent.text, token...)
			}
		}
		return false, nil
	})
	if err != nil {
		return nil, err
	}
	return document.children[0], nil
}

func (n *node) attr(name string) string { return attrOf(n.attrs, name) }

func (n *node) removeAttr(name string) {
	n.attrs = slices.DeleteFunc(n.attrs, func(a xml.Attr) bool { return isAttr(a, name) })
}

// setAttr keeps an attribute in its place.
func (n *node) setAttr(name, value string) {
	if i := slices.IndexFunc(n.attrs, func(a xml.Attr) bool { return isAttr(a, name) }); i >= 0 {
		n.attrs[i].Value = value
	} else {
		n.attrs = append(n.attrs, xml.Attr{Name: xml.Name{Local: name}, Value: value})
	}
}

// size is what a change to n may have to move.
func (n *node) size() int { return len(n.children) + len(n.attrs) + len(n.text) }

func (n *node) clone() *node {
	c := &node{name: n.name, attrs: slices.Clone(n.attrs), text: n.text}
	for _, child := range n.children {
		c.children = append(c.children, child.clone())
	}
	return c
}

// write leaves out the prefixes of elements, which no reader here heeds.
func (n *node) write(to *bytes.Buffer) {
	to.WriteString("<" + n.name)
	for _, a := range n.attrs {
		if to.WriteByte(' '); a.Name.Space != "" {
			to.WriteString(a.Name.Space + ":")
		}
		to.WriteString(a.Name.Local + `="`)
		_ = xml.EscapeText(to, []byte(a.Value))
		to.WriteByte('"')
	}
	text := bytes.TrimSpace(n.text)
	if len(text)+len(n.children) == 0 {
		to.WriteString("/>")
		return
	}
	to.WriteByte('>')
	_ = xml.EscapeText(to, text)
	for _, child := range n.children {
		child.write(to)
	}
	to.WriteString("</" + n.name + ">")
}
